"""What a study is called on a Prefect server."""

import re

from linkfit.flows.study import StudyFile


def deployment_name(source: StudyFile) -> str:
    """The study file's name, or its folder's where that is just study.toml."""
    name = source.path.parent.name if source.name == "study" else source.name
    return re.sub(r"[^\w -]+", "-", name) or source.name


def schedule_of(source: StudyFile) -> str:
    study = source.study
    when = f'on "{study.schedule}" ({study.timezone})' if study.schedule else "only when asked"
    return f"{deployment_name(source)} runs {when}."
