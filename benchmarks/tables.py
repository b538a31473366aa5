"""Print results as Markdown, ready for the docs."""


def markdown(frame):
    """Cells are printed as they are, so round them first."""
    rows = [frame.columns, ["---"] * frame.shape[1], *frame.itertuples(index=False)]
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in rows)
