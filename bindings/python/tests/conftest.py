import pytest
import xmlrepair

DTD = "<!ELEMENT list (item*)> <!ELEMENT item (name, price)> <!ELEMENT name (#PCDATA)> <!ELEMENT price (#PCDATA)>"


@pytest.fixture
def dtd(tmp_path):
    path = tmp_path / "list.dtd"
    path.write_text(DTD)
    return path


@pytest.fixture
def schema(dtd):
    return xmlrepair.Schema(dtd)
