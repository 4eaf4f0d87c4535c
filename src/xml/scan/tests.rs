use super::*;

struct NoEntities;

impl References for NoEntities {
    fn in_content(&mut self, _: &str) -> Reading {
        Reading::Unknown
    }

    fn in_attribute(&mut self, _: &str) -> Reading {
        Reading::Unknown
    }
}

/// The input with every fix applied and cut markup left out, scanned as it arrives `step` bytes at a time.
fn mend(input: &[u8], step: usize) -> String {
    let (mut scanner, mut out, mut at, mut seen) = (Scanner::default(), Vec::new(), 0, 0);
    while at < input.len() {
        let place = ScanInput {
            bytes: &input[at..seen.min(input.len())],
            offset: at,
            last: seen > input.len(),
            text: Text::AsItComes,
            in_cdata: false,
            enclosing: b"a",
            root: b"a",
        };
        let Ok(token) = scanner.scan(&place, &mut NoEntities) else {
            seen += step;
            continue;
        };
        for fix in scanner.fixes_of(&token) {
            out.extend_from_slice(&input[at..fix.range.start]);
            out.extend_from_slice(fix.insert.text.as_bytes());
            at = fix.range.end;
        }
        if !matches!(token.kind, Kind::Cut | Kind::CutEnd) {
            out.extend_from_slice(&input[at..token.span.end]);
        }
        at = token.span.end;
    }
    String::from_utf8(out).unwrap()
}

#[track_caller]
fn mends(input: impl AsRef<[u8]>, expected: &str) {
    for step in [1, 2, 3, 1000] {
        assert_eq!(mend(input.as_ref(), step), expected, "in steps of {step}");
    }
    assert_eq!(mend(expected.as_bytes(), 1), expected, "the mended text needs mending");
}

#[test]
fn references() {
    mends("R&D &amp; &lt &eacute;&x; &#X41; &#8217s &#1 &", "R&amp;D &amp; &lt; é&amp;x; &#65; &#8217;s &amp;#1 &amp;");
    mends("&#55357;&#56832; &#xD83D; &#1114112;", "😀 \u{FFFD} &amp;#1114112;");
    mends("&rsqb;&rsqb;> &LT;", "&#93;&#93;> &lt;");
    mends("<a b='?x&copy=2&apos;'>", "<a b='?x&amp;copy=2&apos;'>");
}

#[test]
fn characters() {
    mends(b"caf\xE9 \xC3\xA9 \x93 \xED\xA0\xBD\xED\xB8\x80 \xEF\xBF\xBF.", "café é “ 😀 .");
    mends("a\u{1}b\u{B}c]]>]]]>", "ab c]]&gt;]]]&gt;");
    mends(b"<gr\xF6\xDFe a:b:c='1'>", "<größe a_b_c='1'>");
}

#[test]
fn a_removed_character_joins_nothing_into_markup() {
    mends("]]\u{1}> ]&#1;]>", "]]<!---->> ]<!---->]>");
    mends("<![CDATA[]]\u{1}>]]><!---\u{1}-x--><?p ?\u{1}>?>", "<![CDATA[]] >]]><!--- -x--><?p ? >?>");
}

#[test]
fn attributes() {
    mends("<a b=c d=e/>", "<a b=\"c\" d=\"e\"/>");
    mends("<a b='1'c='2', d='3' e>", "<a b='1' c='2' d='3' e=\"\">");
    mends("<a b=\"x \"y\" z\" c='it's'>", "<a b=\"x &quot;y&quot; z\" c='it&apos;s'>");
    mends("<a b=\"<i c=\"d\">e</i>\">", "<a b=\"&lt;i c=&quot;d&quot;>e&lt;/i>\">");
    mends("<a b=\"x<y\" c=\"1\">", "<a b=\"x&lt;y\" c=\"1\">");
    mends("<a b=“c d”>", "<a b=\"c d\">");
}

#[test]
fn a_missing_quote_swallows_nothing() {
    mends("<a b=\"1><c>x</c></a><a b=\"2\">", "<a b=\"1\"><c>x</c></a><a b=\"2\">");
    mends("<a b=\"1 c=\"2\">", "<a b=\"1\" c=\"2\">");
    mends("<a b=\"1'/><c/>", "<a b=\"1\"/><c/>");
    mends("<a b=1\">", "<a b=\"1\">");
}

#[test]
fn tags() {
    mends("<a b='1'<c>x</c</a >", "<a b='1'><c>x</c></a >");
    mends("<a b='1'text</a c='d'><a / >", "<a b='1'>text</a ><a />");
    mends("1 < 2 <3 <x@y> <b then</a>", "1 &lt; 2 &lt;3 &lt;x@y> &lt;b then</a>");
    mends("<a><b c='", "<a>");
}

#[test]
fn sections() {
    mends("<!-- a -- b --->", "<!-- a - - b - -->");
    mends("<a><!-- x -><b/><!-- y --></a>", "<a><!-- x--><b/><!-- y --></a>");
    mends("<!-- a <!-- b --> c -->", "<!-- a <!- - b - -> c -->");
    mends("<a><![CDATA[x]></a>", "<a><![CDATA[x]]></a>");
    mends("<a><?p x></a>", "<a><?p x?></a>");
}

#[test]
fn a_section_goes_on_to_a_terminator_that_closes_nothing_else() {
    mends("<a><![CDATA[x[y[0]]>1]]></a>", "<a><![CDATA[x[y[0]]]]><![CDATA[>1]]></a>");
    mends("<a><![CDATA[<v><![CDATA[x]]></v>]]></a>", "<a><![CDATA[<v><![CDATA[x]]]]><![CDATA[></v>]]></a>");
    mends("<a><![CDATA[x]]><![CDATA[y]]></a>", "<a><![CDATA[x]]><![CDATA[y]]></a>");
}

#[test]
fn a_truncated_comment_brings_nothing_back_to_life() {
    mends("<a><!-- <b>old</b>", "<a>");
}
