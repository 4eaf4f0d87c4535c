//! The words for faults, mends, hints, refusals and notes. Nothing reads them back.

use std::fmt::{Display, Formatter, Result};

use super::fault::{Expected, Fault, Name, Objection, Side, Snippet};
use super::mend::{Hint, Mend, Restriction, Rival};
use super::refusal::{Forbidden, Found, Note, Refusal};
use crate::schema::value::list_of;
use crate::xml::{namespaces, scan};

/// "1 edit", "2 edits".
pub(crate) fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

fn in_backticks(names: &[Name]) -> impl Iterator<Item = String> {
    names.iter().map(|name| format!("`{name}`"))
}

impl Display for Snippet {
    fn fmt(&self, out: &mut Formatter<'_>) -> Result {
        write!(out, "\"{}{}\"", self.text, if self.is_cut { "…" } else { "" })
    }
}

impl Display for Side {
    fn fmt(&self, out: &mut Formatter<'_>) -> Result {
        out.write_str(match self {
            Self::Before => "before",
            Self::After => "after",
        })
    }
}

impl Display for Expected {
    fn fmt(&self, out: &mut Formatter<'_>) -> Result {
        let text = self.takes_text.then(|| "text".to_owned());
        let mut words: Vec<String> =
            text.into_iter().chain(self.end_of.iter().map(|name| format!("`</{name}>`"))).collect();
        let not_children = words.len();
        words.extend(in_backticks(&self.children));
        // A long list is cut at its end, where text and the end tag would be lost.
        if words.len() < 10 {
            words.rotate_left(not_children);
        }
        out.write_str(&list_of(words.into_iter()))
    }
}

fn token_fault(fault: scan::Fault) -> &'static str {
    match fault {
        scan::Fault::BareAmpersand => "`&` does not start a reference",
        scan::Fault::BareLessThan => "`<` does not start a tag",
        scan::Fault::BareQuote => "a quote stands inside an attribute value",
        scan::Fault::CDataEndInText => "`]]>` does not end a CDATA section",
        scan::Fault::UnknownEntity => "the entity is not declared, or cannot be used here",
        scan::Fault::UndeclaredEntity => "the entity is not declared",
        scan::Fault::ReferenceSyntax => "the reference is malformed",
        scan::Fault::SurrogatePair => "a character is written as a surrogate pair",
        scan::Fault::IllegalCharacter => "XML cannot hold this character",
        scan::Fault::NulRun => "a run of NUL bytes stands here",
        scan::Fault::StrayByte => "a byte is not UTF-8, and is read as windows-1252",
        scan::Fault::WindowsByte => "a byte is no character of ISO 8859, and is read as windows-1252",
        scan::Fault::Undecodable => "the bytes stand for no character",
        scan::Fault::Name => "XML or its namespaces do not allow this name",
        scan::Fault::AttributeSyntax => "the attribute is malformed; expected name=\"value\"",
        scan::Fault::TagSyntax => "the tag is malformed",
        scan::Fault::CommentSyntax => "a comment must end with `-->` and hold no other `--`",
        scan::Fault::CDataSyntax => "a CDATA section is written `<![CDATA[…]]>`",
        scan::Fault::InstructionSyntax => "the processing instruction is malformed",
    }
}

fn token_rival(doubt: scan::Doubt) -> &'static str {
    match doubt {
        scan::Doubt::ValueEnd => "the value may end elsewhere",
        scan::Doubt::LoneWord => "the word may be part of a name, or text",
        scan::Doubt::OwnValue => "what follows the `=` may be no name",
        scan::Doubt::Text => "the tag may be text",
        scan::Doubt::LostTag => "it may be right, and another tag lost",
        scan::Doubt::Markup => "it may be what is left of markup",
        scan::Doubt::SectionEnd => "the section may end here",
        scan::Doubt::CutCharacter => "it may be what is left of a character that was cut",
        scan::Doubt::CodePage => "it may be in another encoding",
    }
}

fn attribute_fault(out: &mut Formatter<'_>, element: &str, name: &str, value: &Snippet, why: &Objection) -> Result {
    let mut bad_value =
        |expected: &str| write!(out, "{value} is not a value of `{name}` in `{element}`; expected {expected}");
    match why {
        Objection::Value(expected) => bad_value(expected),
        Objection::UnrelatedType => bad_value("a type that is derived from the element's"),
        Objection::NotNillable => bad_value("no such attribute, since the element is not nillable"),
        Objection::NotNil => bad_value("false"),
        Objection::Undeclared => write!(out, "`{element}` has no attribute `{name}`"),
        Objection::Repeated => write!(out, "`{element}` has the attribute `{name}` twice"),
        Objection::DuplicateId => write!(out, "the ID {value} is already in use"),
        Objection::Dangling => write!(out, "`{name}` refers to {value}, and the document has no such ID"),
        Objection::NoSuchEntity => write!(out, "`{name}` names {value}, and the document has no such unparsed entity"),
        Objection::Unbound if name == "xmlns" => write!(out, "`{element}` is not in the schema's namespace"),
        Objection::Unbound => {
            let prefix = namespaces::declared_prefix(name).unwrap_or(namespaces::split(name).0);
            write!(out, "the prefix `{prefix}` is not declared")
        }
        Objection::BadBinding => write!(out, "Namespaces in XML does not allow `{name}` to be {value}"),
        Objection::NoUri => write!(out, "the namespace name {value} is no URI"),
        Objection::NeedsType => write!(out, "`{element}` needs an `xsi:type` for its attributes and children"),
        Objection::Namespace(_) => write!(out, "{value} is not the schema's namespace"),
        Objection::Absent => write!(out, "`{element}` lacks the attribute `{name}`"),
        Objection::Standalone => {
            write!(out, "`{name}` in `{element}` depends on the external DTD, but the document is standalone")
        }
    }
}

impl Display for Fault {
    fn fmt(&self, out: &mut Formatter<'_>) -> Result {
        match self {
            Self::Token(fault) => out.write_str(token_fault(*fault)),
            Self::UndeclaredEntity(reference) => write!(out, "the entity {reference} is not declared"),
            Self::Damage(damage) => out.write_str(match damage {
                scan::Damage::MergeConflict => "a merge conflict starts here",
                scan::Damage::UnwrittenBlock => token_fault(scan::Fault::NulRun),
                scan::Damage::QuotedPrintable => "`=3D` stands for `=` here",
            }),
            Self::Filler(None) => out.write_str("no white space and no comment may stand here"),
            Self::Filler(Some(element)) => write!(out, "`{element}` may hold no white space and no comment"),

            Self::InputEncoding(charset) => write!(out, "the input is in {}", charset.name()),
            Self::OutputIsUtf8 => out.write_str("the output is UTF-8"),
            Self::Mislabelled { label: Some(label), read_as } => {
                write!(out, "the document is labelled {label} but reads as {}", read_as.name())
            }
            Self::Mislabelled { label: None, read_as } => {
                write!(out, "the document names no encoding and reads as {}, not UTF-8", read_as.name())
            }
            Self::InternalSubset(account) => out.write_str(account),
            Self::ByteOrderMark => out.write_str("UTF-8 needs no byte-order mark"),
            Self::MalformedDeclaration => out.write_str("the XML declaration is malformed"),
            Self::MisplacedDeclaration => out.write_str("an XML declaration may stand only at the very start"),
            Self::MisplacedDoctype => out.write_str("a DOCTYPE may stand only once, before the root element"),
            Self::DoctypeNamesOtherRoot { written, root } => {
                write!(out, "the DOCTYPE names {written}, and the root element is `{root}`")
            }
            Self::DoctypeNamesOtherDtd => out.write_str("the DOCTYPE names another DTD than the schema"),

            Self::BeforeDeclaration => out.write_str("something stands before the XML declaration"),
            Self::TextBeforeRoot => out.write_str("text stands before the root element"),
            Self::TextOutsideRoot => out.write_str("text stands outside the root element"),
            Self::AfterRoot => out.write_str("text or a tag stands after the root element"),
            Self::HoldsNothing(name) => write!(out, "`{name}` holds no value, and cannot stay as it is"),
            Self::RemainsOfMarkup => out.write_str("what is left of markup stands between elements"),
            Self::Spliced => {
                out.write_str("the text holds a piece of a tag, so part of the input is missing or repeated")
            }
            Self::StaleTail => out.write_str("the end of an older document stands after the root element"),
            Self::ElementAfterRoot(name) => write!(out, "`{name}` stands after the root element"),
            Self::RootEndsBeforeChild { root, child } => write!(out, "`{root}` ends before its child `{child}`"),
            Self::SecondRoot(root) => write!(out, "a second root element `{root}` starts here"),
            Self::WrongRoot { found, expected } => {
                write!(out, "the root element is `{found}`, and the schema expects {expected}")
            }
            Self::NoRoot(expected) => write!(out, "there is no root element; expected {expected}"),
            Self::RecordsHaveNoRoot => out.write_str("the records have no root"),

            Self::StartsInsideRecord => out.write_str("the input starts inside a record"),
            Self::StopsInsideRecord => out.write_str("the feed is stopped inside a record"),
            Self::EndsInside(element) => write!(out, "the input ends inside `{element}`"),
            Self::EndsInsideMarkup => out.write_str("the input ends inside markup"),
            Self::EndsInsideCData => out.write_str("the input ends inside a CDATA section"),
            Self::EndsInsideText => out.write_str("the input ends inside this text"),
            Self::EndsInsideTextOf(element) => write!(out, "the input ends inside the text of `{element}`"),
            Self::EndsBefore { element, expected } => {
                write!(out, "the input ends inside `{element}`, before {expected}")
            }

            Self::NoEndTag(name) => write!(out, "`{name}` has no end tag"),
            Self::NoStartTag(name) => write!(out, "`{name}` has no start tag"),
            Self::StrayEndTag(name) => write!(out, "`</{name}>` has no start tag"),
            Self::TagInText(name) => write!(out, "`<{name}>` has no end tag, and stands in text"),
            Self::EndTagMismatch { written, element } => write!(out, "`</{written}>` does not match `<{element}>`"),
            Self::EndTagLacksSlash(name) => write!(out, "the end tag of `{name}` lacks its slash"),

            Self::UnknownElement { name, expected } => {
                write!(out, "the schema has no element `{name}`; expected {expected}")
            }
            Self::MisplacedElement { name, expected } => {
                write!(out, "`{name}` is not allowed here; expected {expected}")
            }
            Self::MisplacedText(expected) => write!(out, "text is not allowed here; expected {expected}"),
            Self::OutOfOrder { name, parent, side, other } => {
                write!(out, "`{name}` is out of order in `{parent}`; expected it {side} `{other}`")
            }
            Self::RepeatedContainer(name) => write!(out, "`{name}` may occur only once here"),
            Self::StartsOver { record, child } => write!(out, "the children of `{record}` start over at `{child}`"),
            Self::BesideContainer { name, container } => {
                write!(out, "`{name}` is on the wrong side of `</{container}>`")
            }
            Self::Punctuation => out.write_str("punctuation stands between elements"),
            Self::FollowsFrom(cause) => write!(out, "{cause}, so what depends on it cannot stay"),
            Self::Missing(expected) => write!(out, "expected {expected}"),
            Self::MissingBefore { next, expected } => write!(out, "expected {expected} before `{next}`"),
            Self::EndsTooEarly { element, expected } => write!(out, "`{element}` ends too early; expected {expected}"),
            Self::Unfillable { element, lacking: Some(child), .. } => {
                write!(out, "`{element}` lacks `{child}`, which cannot be filled in")
            }
            Self::Unfillable { element, expected, .. } => {
                write!(out, "`{element}` lacks {expected}, which cannot be filled in")
            }
            Self::BadText { element, text, types } => {
                write!(out, "{text} is not a value of `{element}`; expected {}", list_of(types.iter().cloned()))
            }
            Self::InLine { cause, line } => write!(out, "{cause} (line {line})"),
            Self::InSignedContent(cause) => {
                write!(out, "{cause}, in signed content whose signature then no longer holds")
            }
            Self::NoRepair => out.write_str("no repair was found"),

            Self::Attribute { element, name, value, objection } => {
                attribute_fault(out, element, name, value, objection)
            }
            Self::DefaultWouldApply { cause, default } => {
                write!(out, "{cause}; without it, it would count as \"{default}\"")
            }
            Self::NeedsAttribute { element, name } => write!(out, "`{element}` needs the attribute `{name}`"),
            Self::UndeclarablePrefix(element) => {
                write!(out, "the prefix of `{element}` is not declared, and cannot be declared here")
            }
            Self::AbstractType(element) => {
                write!(out, "the type of `{element}` is abstract, and no `xsi:type` names another")
            }

            Self::MapRule => out.write_str("the map has a rule here"),
            Self::SchemasDiffer => out.write_str("the schemas differ here"),
            Self::EditedElementEnds => out.write_str("the edited element ends here"),
            Self::InsertedElementEnds => out.write_str("the inserted element ends here"),
            Self::UnwrappedElementEnds => out.write_str("the unwrapped element ends here"),
            Self::DroppedElementGoesOn => out.write_str("the dropped element goes on"),
            Self::Dropped => out.write_str("something has been dropped"),

            Self::BeyondRepair(cause) => write!(out, "it is beyond repair: {cause}"),
            Self::CutShort(cause) => write!(out, "it was cut short: {cause}"),
            Self::TooManyEdits { most, needed, first_extra } => {
                write!(out, "--max-edits allows {most}, and it needs {needed}: {first_extra}")
            }
            Self::TooMuchLoss { share, limit, largest } => {
                write!(out, "its repair would drop {share:.0}% of its data, and --max-loss allows {limit}%: {largest}")
            }
            Self::Refused(error) => error.fmt(out),
        }
    }
}

impl Display for Mend {
    fn fmt(&self, out: &mut Formatter<'_>) -> Result {
        match self {
            Self::Remove => out.write_str("remove it"),
            Self::RemoveSpace => out.write_str("remove the white space"),
            Self::RemoveText(text) => write!(out, "remove {text}"),
            Self::Write(markup) => write!(out, "write `{markup}`"),
            Self::Insert(markup) => write!(out, "insert `{markup}`"),
            Self::WriteUtf8 => out.write_str("write UTF-8"),
            Self::ReadAs(charset) => write!(out, "read it as {}", charset.name()),

            Self::InsertEndTag(name) => write!(out, "insert `</{name}>`"),
            Self::WriteEndTag(name) => write!(out, "write `</{name}>`"),
            Self::RemoveEndTag(name) => write!(out, "remove `</{name}>`"),
            Self::MoveEndTagToEnd(name) => write!(out, "move `</{name}>` to the end"),
            Self::Unfold(name) => write!(out, "open `{name}` for its content"),
            Self::EscapeElement(name) => write!(out, "escape `{name}` as text"),

            Self::Rename { old, new } => write!(out, "rename `{old}` to `{new}`"),
            Self::Move { name, side, other } => write!(out, "move `{name}` {side} `{other}`"),
            Self::WrapElement { name, tag } => write!(out, "wrap `{name}` in `{tag}`"),
            Self::WrapText { tag } => write!(out, "wrap the text in `{tag}`"),
            Self::WrapWhatFollows { tag } => write!(out, "wrap what follows in `{tag}`"),
            Self::Unwrap { name, drops_attributes: false } => write!(out, "unwrap `{name}`"),
            Self::Unwrap { name, .. } => write!(out, "unwrap `{name}` and drop its attributes"),
            Self::Split(name) => write!(out, "begin another `{name}`"),
            Self::MoveInto { name, container } => write!(out, "move `{name}` into `{container}`"),
            Self::MoveOutOf { name, container } => write!(out, "move `{name}` out of `{container}`"),
            Self::ToText(name) => write!(out, "turn `@{name}` into the text"),
            Self::ToChild(name) => write!(out, "turn `@{name}` into a child"),
            Self::ToAttribute(name) => write!(out, "turn `{name}` into an attribute"),
            Self::MergeWithFirst(name) => write!(out, "merge it with the first `{name}`"),
            Self::MergeRoots { drops_attributes: false } => out.write_str("merge it with the first"),
            Self::MergeRoots { .. } => out.write_str("merge it with the first, and drop its attributes"),
            Self::InsertEmpty(name) => write!(out, "insert an empty `{name}`"),
            Self::InsertWithText { name, text } => write!(out, "insert `{name}` with {text}"),
            Self::WriteText(text) => write!(out, "write {text}"),
            Self::DropElement(name) => write!(out, "drop `{name}`"),
            Self::DropText(text) => write!(out, "drop the text {text}"),
            Self::DropMore => out.write_str("drop it"),
            Self::DropRestOfRecord => out.write_str("drop what there is of that record"),
            Self::SetAside => out.write_str("keep it in a comment"),

            Self::AddAttribute { name, escaped_value } => write!(out, "add {name}=\"{escaped_value}\""),
            Self::AddRequired => out.write_str("add it"),
            Self::ReplaceValue { old, new } => write!(out, "write {new} for {old}"),
            Self::DropAttribute { name, value } => write!(out, "drop {name}={value}"),

            Self::ApplyRule(description) => out.write_str(description),
            Self::RemoveMovedChild(name) => write!(out, "remove `{name}`, which has become an attribute"),
            Self::RenameInDoctype(name) => write!(out, "make the DOCTYPE name `{name}`"),
            Self::EndMapped(name) => write!(out, "end the mapped `{name}`"),

            Self::QuarantineRecord => out.write_str("put it into quarantine"),
            Self::QuarantineDocument => out.write_str("put the document into quarantine"),
        }
    }
}

impl Display for Hint {
    fn fmt(&self, out: &mut Formatter<'_>) -> Result {
        match self {
            Self::SupplyValue { key, placeholder } => {
                let given = key.iter().map(|key| format!("--default {key}=VALUE"));
                let flags = given.chain(placeholder.then(|| "--missing placeholder".to_owned()));
                write!(out, "{} would supply a value", list_of(flags))
            }
            Self::StateConvention(advice) => out.write_str(advice),
            Self::DefaultText(name) => write!(out, "--default {name}=VALUE sets its text"),
            Self::DefaultAttribute(name) => write!(out, "--default @{name}=VALUE sets the value"),
            Self::RenameElement(name) => write!(out, "--rename {name}=NAME would keep it"),
            Self::RenameAttribute(name) => write!(out, "--rename @{name}=NAME would keep it"),
            Self::RenameTo(names) => write!(out, "--rename {0}={1} would take `{0}` for it", names[0], names[1]),
            Self::Wrap(name) => write!(out, "--wrap {name} would keep it"),
            Self::UnwrapElement(name) => {
                write!(out, "--unwrap {name} would keep its content, and --rename {name}=NAME the element")
            }
            Self::GiveEncoding => out.write_str("--encoding LABEL says which encoding the whole document is in"),
            Self::GiveSchema => out.write_str("nothing shows where that tag stood, which a --schema might"),
            Self::ChooseWrapper => out.write_str("--wrap NAME chooses"),
            Self::Forbidden(restriction) => restriction.fmt(out),
        }
    }
}

impl Restriction {
    /// The flag that lifts it, where it is one that has not been given.
    pub(crate) fn flag(&self) -> Option<String> {
        match self {
            Self::NotAllowed(lacking) => Some(format!("--allow {lacking}")),
            Self::WithoutFlag(flag) => Some(flag.to_string()),
            _ => None,
        }
    }
}

impl Display for Restriction {
    fn fmt(&self, out: &mut Formatter<'_>) -> Result {
        match self {
            Self::NotAllowed(_) | Self::WithoutFlag(_) => {
                write!(out, "{} permits that", self.flag().unwrap_or_default())
            }
            Self::Strict => out.write_str("--strict allows only sure edits"),
            Self::Deny(kind) => write!(out, "--deny forbids edits of the kind `{}`", kind.name()),
            Self::Keep(name) => write!(out, "--keep forbids removing `{name}`"),
            Self::NoLoss => out.write_str("--max-loss 0 allows no loss of data"),
            Self::Damage(damage) => out.write_str(match damage {
                scan::Damage::MergeConflict => "only a person can choose between two versions",
                scan::Damage::UnwrittenBlock => {
                    "part of the input was never written, and nothing shows what stood there"
                }
                scan::Damage::QuotedPrintable => "the input is quoted-printable, and has to be decoded first",
            }),
            Self::MissingIsFail => out.write_str("--missing is `fail`"),
            Self::Xml11 => out.write_str("the document is XML 1.1, which is not edited, since its rules differ"),
        }
    }
}

impl Display for Rival {
    fn fmt(&self, out: &mut Formatter<'_>) -> Result {
        match self {
            Self::Token(doubt) => out.write_str(token_rival(*doubt)),
            Self::StaleTail => out.write_str("what follows the root may be left from an older file"),
            Self::OtherThing(name) => write!(out, "`{name}` may be something else, which the schema does not have"),
            Self::OwnContent(name) => write!(out, "the content may belong to `{name}`, and not to its parent"),
            Self::OtherWrappers(names) => write!(out, "{} could hold it too", list_of(in_backticks(names))),
            Self::MeantInPlace(name) => write!(out, "`{name}` may have been meant where it stood"),
            Self::LooseText => out.write_str("the text may belong to no child"),
            Self::OrderAsWritten => out.write_str("the order as written may carry meaning"),
            Self::TwoRecords(name) => write!(out, "this may be two `{name}` run together"),
            Self::RepeatedChild(name) => write!(out, "`{name}` may just be repeated in one record"),
            Self::OtherValue => out.write_str("the producer may have meant another value"),
            Self::ValueBeside => out.write_str("what is set aside beside it may be its value"),
            Self::OtherType => out.write_str("it may have a type that the schema does not have"),
            Self::EndsElsewhere(name) => write!(out, "`{name}` may have ended elsewhere"),
            Self::BeginsElsewhere(name) => write!(out, "`{name}` may have begun elsewhere"),
            Self::LostStartTag(name) => write!(out, "`{name}` may have lost its start tag"),
            Self::Markup => out.write_str("it may have been meant as markup"),
            Self::AnyOtherEdit => {
                out.write_str("these costs ask for no evidence, so any other edit may have been meant")
            }
        }
    }
}

impl Display for Refusal {
    fn fmt(&self, out: &mut Formatter<'_>) -> Result {
        match self {
            Self::Empty => out.write_str("the input is empty"),
            Self::OtherFormat(format) => write!(out, "the input is {format}, not XML"),
            Self::NoElement(start) => write!(out, "the input is not XML: it has no element, and starts with {start}"),
            Self::EndsBeforeRoot => out.write_str("the input ends before its root element"),
            Self::FitsNoSchema { name, namespace, roots } => {
                let place =
                    if namespace.is_empty() { String::new() } else { format!(" in the namespace \"{namespace}\"") };
                write!(
                    out,
                    "the root element `{name}`{place} is that of none of the schemas; expected {}",
                    crate::schema::value::list_of(roots.iter().cloned())
                )
            }
            Self::Envelope { outer, payload } => write!(
                out,
                "`{payload}` stands in an envelope, `{outer}`, which would be lost; --embedded keeps it and repairs the payload"
            ),
            Self::WebPage => out.write_str(
                "the root element is `html`: the input is a web page, perhaps an error page, not the expected document",
            ),
            Self::SecondRoot(name) => write!(
                out,
                "a second root element `{name}` starts here; --multi repairs each document on its own, and --root NAME \
                 puts them under one root"
            ),
            Self::Chunked => out.write_str(
                "the input is an HTTP body in chunked transfer coding, whose sizes stand inside the document; have the \
                 HTTP client decode it",
            ),
            Self::SeveralRoots { first, other } => write!(
                out,
                "`{other}` stands beside the root element `{first}`; --root NAME puts them under one root, and --multi \
                 repairs each on its own"
            ),
            Self::RootsDiffer { root, declaration } => write!(
                out,
                "this `{root}` cannot be merged with the first, since its `{declaration}` differs; --multi keeps them \
                 apart"
            ),

            Self::NoDoctype => out.write_str("the document has no DOCTYPE, and --doctype takes the schema from it"),
            Self::DtdLimit(problem) => write!(out, "in the DOCTYPE, {problem}"),
            Self::DtdBroken(problem) => write!(out, "the DTD is broken: {problem}"),
            Self::DtdUnreadable(cause) => write!(out, "the document's DTD cannot be read: {cause}"),
            Self::DtdInvalid(problem) => write!(out, "the document's DTD is not valid: {problem}"),
            Self::DtdAllowsNoRoot(root) => write!(out, "the document's DTD allows no root element `{root}`"),

            Self::Unrepairable { fault, .. } => fault.fmt(out),
            Self::Forbidden(edit) => edit.fault.fmt(out),
            Self::SignedTooLate(_) => out.write_str("this signature covers content that needs an edit"),
            Self::UnreadableEncoding(label) => write!(out, "the encoding \"{label}\" cannot be read"),
            Self::PastWindow(fault) => write!(
                out,
                "{fault}; its repair reaches back to input that has been handed on, which a larger --window or --release window would hold"
            ),
            Self::DanglingReference { id, offset } => write!(
                out,
                "the ID \"{id}\", referred to near byte {offset}, never comes; a larger --window would let the \
                 reference be mended"
            ),
            Self::NoProgress => out.write_str("no repair was found that gets past this place"),
            Self::TooManyFaultsInToken(most) => {
                write!(out, "one piece of markup or typed value is past the limit of {most} faults")
            }

            Self::TooManyEdits { most, first_extra } => {
                write!(out, "the document needs more edits than --max-edits {most} allows: {first_extra}")
            }

            Self::TooMuchLoss { largest, .. } => out.write_str(largest),
        }
    }
}

impl Refusal {
    /// The lines after the fault: what a repair would do there, and what permits or forbids that.
    pub(super) fn advice(&self) -> Vec<String> {
        match self {
            Self::Forbidden(edit) => edit.advice(),
            Self::Unrepairable { hint, is_past_window, .. } => {
                let verdict = match is_past_window {
                    true => "the element starts too far back to be dropped, which a larger --window would allow",
                    false => "no repair was found that keeps to what the document says",
                };
                [verdict.to_owned()].into_iter().chain(hint.as_ref().map(Hint::to_string)).collect()
            }
            Self::TooMuchLoss { share, limit, is_default, needs, .. } => {
                let (least, more) = (share.ceil(), needs.map_or(String::new(), |it| format!(" with --allow {it}")));
                vec![
                    Note::TooMuchLoss { share: *share, limit: *limit }.to_string(),
                    match is_default {
                        true => format!("--max-loss {least}{more} permits that"),
                        false => format!("a limit of {least}{more} permits that"),
                    },
                ]
            }
            Self::SignedTooLate(restriction) => {
                vec![
                    "a repair would make it, and the signature would no longer hold".to_owned(),
                    restriction.to_string(),
                ]
            }
            Self::UnreadableEncoding(_) => vec![
                "convert the document first, with iconv for example, or give the true encoding if the label is wrong"
                    .to_owned(),
            ],
            _ => Vec::new(),
        }
    }
}

impl Forbidden {
    fn advice(&self) -> Vec<String> {
        let Self { mend, rival, restriction, hint, quarantines, .. } = self;
        if let Restriction::Damage(_) = restriction {
            return vec![restriction.to_string()];
        }
        let rival = rival.as_ref().map_or(String::new(), |rival| format!(", but {rival}"));
        let quarantine = quarantines.map(|what| format!("--quarantine FILE would put the {what} aside"));
        let ways: Vec<String> =
            [restriction.to_string()].into_iter().chain(quarantine).chain(hint.as_ref().map(Hint::to_string)).collect();
        vec![format!("a repair would {mend}{rival}"), ways.join("; ")]
    }
}

impl Display for Note {
    fn fmt(&self, out: &mut Formatter<'_>) -> Result {
        match self {
            Self::TooMuchLoss { share, limit } => {
                write!(out, "a repair would drop {share:.0}% of the data, and --max-loss allows {limit}%")
            }
            Self::DoctypeNamesOtherDtd { system, schema_file } => write!(
                out,
                "the DOCTYPE names \"{}\", not the schema \"{schema_file}\"; --rewrite-doctype changes that",
                &system[..system.floor_char_boundary(200)]
            ),
            Self::BrokenPromise { line, found, parent } => {
                write!(out, "the input does not follow the --from schema, first in line {line}: that does not allow ")?;
                match found {
                    Found::Element(name) => write!(out, "`{name}`"),
                    Found::EndTag(name) => write!(out, "`</{name}>`"),
                    Found::Text => out.write_str("text"),
                }?;
                match parent {
                    Some(parent) => write!(out, " here in `{parent}`"),
                    None => out.write_str(" as the root"),
                }
            }
            Self::SignatureBroken => out.write_str("signed content has been edited, so its signature no longer holds"),
            Self::NoPayload => {
                out.write_str("an envelope holds no element that the schema has as a root, so it is only well-formed; --root NAME says which is the payload")
            }
            Self::GzipCutShort => out.write_str("the gzip data is cut short, so its checksum could not be checked"),
        }
    }
}
