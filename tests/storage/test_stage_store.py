import pytest

from linkfit.storage.stage_store import StageStore


def write(folder):
    (folder / "rows.txt").write_text("some rows")


def test_a_stage_that_fails_midway_leaves_nothing(tmp_path):
    def fail(folder):
        write(folder)
        raise RuntimeError

    store = StageStore(tmp_path)
    with pytest.raises(RuntimeError):
        store.build("key", fail)
    assert not store.holds("key")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("damage", [lambda p: p.unlink(), lambda p: p.write_text("some")])
def test_a_damaged_output_is_not_trusted_and_is_built_again(tmp_path, damage):
    store = StageStore(tmp_path)
    store.build("key", write)
    damage(store.path("key") / "rows.txt")
    assert not store.holds("key")
    store.build("key", write)
    assert store.holds("key")
    assert (store.path("key") / "rows.txt").read_text() == "some rows"
