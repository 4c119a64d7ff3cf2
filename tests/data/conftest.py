import pytest

from jaxrisk.data import read_positions


@pytest.fixture
def save(tmp_path):
    def write(content, name="A.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content.encode(encoding) if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read(tmp_path):
    def read_text(text, **options):
        (tmp_path / "book.csv").write_text(text, encoding="utf-8")
        return read_positions(tmp_path / "book.csv", **options)

    return read_text
