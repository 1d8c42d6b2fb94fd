from pathlib import Path

import pytest

from ercbench.core import InputError
from ercbench.core.files import write_file
from ercbench.core.tables import Table


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    write_file(tmp_path / "result.csv", "old")
    write = Path.write_bytes

    def disk_full(path, data):
        write(path, data[:1])
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", disk_full)
    with pytest.raises(InputError, match="No space left"):
        write_file(tmp_path / "result.csv", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_text_stays_text_in_markup():
    table = Table("", ["asset"], [["<b>|$x$"]])
    assert "&lt;b&gt;|$x$" in table.html()
    assert r"\<b\>\|\$x\$" in table.markdown()
