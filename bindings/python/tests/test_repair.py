import pickle

import pytest
import xmlrepair

BROKEN = "<list>\n<item><price>4</price><name>R&D é</name></item></list>"
VALID = "<list>\n<item><name>R&amp;D é</name><price>4</price></item></list>"
ITEM = "<item><name>A name that is long enough</name><price>1</price></item>"


def test_the_result_has_the_type_of_the_input(schema):
    assert xmlrepair.repair(BROKEN, schema).xml == VALID
    assert xmlrepair.repair(BROKEN.encode(), schema).xml == VALID.encode()
    assert xmlrepair.repair(bytearray(BROKEN.encode()), schema).xml == VALID.encode()


def test_a_path_will_do_as_a_schema_and_none_means_well_formed(dtd):
    assert xmlrepair.repair(BROKEN, dtd).xml == xmlrepair.repair(BROKEN, str(dtd)).xml == VALID
    assert xmlrepair.repair(BROKEN).xml == BROKEN.replace("&", "&amp;")


def test_edits_say_what_where_and_how_sure(schema):
    edit = next(edit for edit in xmlrepair.repair(BROKEN, schema).edits if edit.kind == "escape")
    assert (edit.grade, edit.line, edit.path) == ("sure", 2, "/list/item/name")
    assert "&amp;" in edit.message


@pytest.mark.parametrize("label", ["ISO-8859-1", "UTF-16", "Shift_JIS", "no-such-encoding"])
def test_a_str_is_decoded_whatever_it_declares(label):
    text = f'<?xml version="1.0" encoding="{label}"?><a>Łódź é</a>'
    result = xmlrepair.repair(text)
    assert (result.xml, result.edits) == (text.replace(label, "UTF-8"), [])
    assert xmlrepair.undo(result.xml, result.log) == text
    assert xmlrepair.check(text)


def test_bytes_are_read_by_their_declaration():
    data = '<?xml version="1.0" encoding="ISO-8859-2"?><a>Łódź</a>'.encode("iso-8859-2")
    result = xmlrepair.repair(data)
    assert "Łódź".encode() in result.xml
    assert xmlrepair.undo(result.xml, result.log) == data


def test_a_lone_surrogate_is_mended():
    result = xmlrepair.repair("<a>é x\ud800y é</a>", allow="loss")
    assert result.xml == "<a>é x\ufffdy é<!--xmlrepair: \\xED\\xA0\\x80 --></a>"


def test_a_str_that_looks_like_utf8_in_latin1_stays():
    text = '<?xml version="1.0" encoding="ISO-8859-1"?><a>Ã© Ã¼ SPÓŁKA</a>'
    assert xmlrepair.repair(text, allow="guess,loss").xml == text.replace("ISO-8859-1", "UTF-8")


def test_a_guess_and_a_loss_need_permission(schema):
    for text, word in [("<list>" + ITEM, "loss"), (f"<list>{ITEM}</list>".replace("price", "cost"), "guess")]:
        with pytest.raises(xmlrepair.UnrepairableError, match=f"--allow {word} permits"):
            xmlrepair.repair(text, schema)
        assert [fault.needs for fault in xmlrepair.check(text, schema).faults][-1] == f"--allow {word}"
        for allow in [word, [word], ("guess", "loss"), "guess,loss"]:
            assert xmlrepair.check(xmlrepair.repair(text, schema, allow=allow).xml, schema)


def test_what_has_no_place_is_kept_in_a_comment(schema):
    odd = f"<list>{ITEM}<x>1</x></list>"
    assert xmlrepair.repair(odd, schema).xml == f"<list>{ITEM}<!--xmlrepair: <x>1</x> --></list>"
    assert xmlrepair.repair(odd, schema, discard=True).xml == f"<list>{ITEM}</list>"


def test_options_have_the_names_of_the_flags(schema):
    odd = f"<list>{ITEM}<item><name>a</name><cost>2</cost></item></list>"
    assert "<price>2</price>" in xmlrepair.repair(odd, schema, rename={"cost": "price"}, strict=True).xml
    for options in [{"strict": True}, {"keep": ["cost"]}, {"keep": ("cost",)}, {"max_loss": 0}, {"deny": {"drop"}}]:
        with pytest.raises(xmlrepair.UnrepairableError):
            xmlrepair.repair(odd, schema, **options)


@pytest.mark.parametrize(
    "options, cause",
    [({"strikt": True}, "^`strikt` is not an option$"), ({"max_loss": 200}, "max-loss"), ({"root": "no"}, "root")],
)
def test_a_bad_option_is_named(schema, options, cause):
    with pytest.raises(xmlrepair.UsageError, match=cause):
        xmlrepair.repair(VALID, schema, **options)


def test_a_refusal_has_its_place_and_cause_and_can_be_pickled(schema):
    with pytest.raises(xmlrepair.OverBudgetError) as raised:
        xmlrepair.repair(VALID.replace("&amp;", "&"), schema, max_edits=0)
    error = pickle.loads(pickle.dumps(raised.value))
    assert (error.line, error.column) == (2, 14)
    assert "--max-edits" in error.cause and str(error).startswith("line 2, column 14: ")
    assert xmlrepair.repair(VALID, schema, max_edits=0).xml == VALID


def test_other_failures_have_their_classes(tmp_path):
    with pytest.raises(xmlrepair.SchemaError, match="gone.dtd"):
        xmlrepair.Schema(tmp_path / "gone.dtd")
    with pytest.raises(xmlrepair.LimitError):
        xmlrepair.repair("<a>" * 9, limit={"depth": 4})
    with pytest.raises(xmlrepair.UnrepairableError):
        xmlrepair.repair("")
    with pytest.raises(TypeError, match="xmlrepair.open"):
        xmlrepair.repair(tmp_path)


def test_a_migration_and_an_envelope(schema, tmp_path):
    old = tmp_path / "old.dtd"
    old.write_text((tmp_path / "list.dtd").read_text().replace("price", "cost"))
    mail = f"<mail>{VALID.replace('price', 'cost')}</mail>"
    result = xmlrepair.repair(mail, schema, source=old, embedded=True, allow="guess")
    assert result.xml == f"<mail>{VALID}</mail>"
    assert [edit.by_plan for edit in result.edits] == [True]


def test_undo_refuses_the_log_of_another_document(schema):
    with pytest.raises(xmlrepair.Error):
        xmlrepair.undo("<list/>", xmlrepair.repair(BROKEN, schema).log)


def test_check_and_distance(schema):
    assert xmlrepair.check(VALID, schema).valid
    found = xmlrepair.check(BROKEN, schema)
    assert not found and sorted(fault.kind for fault in found.faults) == ["escape", "move"]
    assert xmlrepair.check("no XML", schema).fatal is not None
    assert xmlrepair.distance(VALID, schema).exact == 0
    assert xmlrepair.distance(VALID.replace("price", "cost"), schema) == (1, 1, 4)


@pytest.mark.parametrize("name", ["s.rng", "s.rnc", "s.xsd", "s.dtd"])
def test_infer_takes_documents_paths_and_files(tmp_path, name):
    (tmp_path / "one.xml").write_text(f"<list>{ITEM * 2}</list>")
    with (tmp_path / "one.xml").open("rb") as file:
        schema = xmlrepair.infer([VALID, VALID.encode(), tmp_path / "one.xml", file], tmp_path / name)
    assert (tmp_path / name).exists()
    assert xmlrepair.repair(BROKEN, schema).xml == VALID
