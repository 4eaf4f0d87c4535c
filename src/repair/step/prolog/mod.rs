//! Everything before the root element: the byte-order mark, the declaration, the DOCTYPE and junk.

mod doctype;
mod http;
pub(super) mod preamble;
pub(crate) mod roots;

use std::ops::Range;

use self::doctype::HeldDoctype;
use super::epilog::Sequel;
use super::resync::{Resync, resync_to_record};
use super::{Step, namespaces};
use crate::edit::EditKind;
use crate::edit::fault::{Fault, Snippet};
use crate::edit::mend::Mend;
use crate::edit::refusal::Refusal;
use crate::policy::rules::names::{self, Familiarity};
use crate::policy::rules::{markup, reach};
use crate::repair::buffer::pending::{EditGroup, PendingEdit, misplaced};
use crate::repair::document::parts::Parts;
use crate::repair::document::source::Halt;
use crate::repair::fast::FastPath;
use crate::repair::region::FaultAt;
use crate::schema::grammar::TypeId;
use crate::xml::chars::is_blank;
use crate::xml::declaration::{Declaration, declares_version_1_1};
use crate::xml::scan::{Kind, Token};

const BOM: &[u8] = "\u{FEFF}".as_bytes();
const SOUND_DECLARATION: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>";

/// What has been seen before the first element.
#[derive(Default)]
pub(crate) struct Prolog {
    /// The length of the byte-order mark.
    start: usize,
    /// A declaration, a remark or a DOCTYPE has been kept.
    has_markup: bool,
    has_declaration: bool,
    has_element: bool,
    /// Bytes of junk so far.
    junk: usize,
    doctype_name: Option<String>,
    held: Option<HeldDoctype>,
    /// What the first look past the root's end has shown, which is kept so that there is only one.
    pub(super) sequel: Option<Sequel>,
}

impl Prolog {
    /// Whether the first element has been reached.
    pub(crate) fn has_element(&self) -> bool {
        self.has_element
    }

    pub(crate) fn doctype_name(&self) -> Option<&str> {
        self.doctype_name.as_deref()
    }

    /// Whether an XML declaration would come too late for this document.
    pub(crate) fn is_past_declaration(&self) -> bool {
        self.has_markup || self.has_element
    }

    /// Whether nothing so far says that a document has begun.
    pub(super) fn is_idle(&self) -> bool {
        !self.has_element && !self.has_declaration && self.doctype_name.is_none()
    }

    pub(super) fn byte_order_mark(&mut self, parts: &mut Parts<'_>) -> Result<(), Halt> {
        if parts.window().from(0).first().is_none_or(|&first| first == BOM[0])
            && parts.source.peek(0, BOM.len())? == BOM
        {
            if parts.output.account().is_transcoded_from_start() {
                let edit = PendingEdit::new(EditKind::Transcode, 0..BOM.len(), "", Fault::ByteOrderMark, Mend::Remove);
                parts.output.replace(edit, 0..BOM.len(), "");
            }
            self.start = BOM.len();
            parts.document.advance(BOM.len(), 0);
        }
        Ok(())
    }

    /// Takes a token before the root. `None` for a tag that is to be taken like any other.
    pub(super) fn take(
        &mut self,
        parts: &mut Parts<'_>,
        token: Option<&Token>,
        fast: &mut FastPath,
    ) -> Result<Option<Step>, Halt> {
        let Some(token) = token.filter(|token| !matches!(token.kind, Kind::Cut | Kind::CutEnd)) else {
            return if self.has_element { Ok(Some(Step::Fault(FaultAt::Content))) } else { Err(self.no_root(parts)) };
        };
        let in_envelope = parts.stack().depth() > 0;
        match token.kind {
            Kind::Text if is_blank(parts.window().get(token.span.clone())) => parts.document.advance(token.span.end, 0),
            Kind::Remark => {
                self.has_markup = true;
                parts.accept(token, token.span.end, 0);
            }
            Kind::Declaration if !self.is_past_declaration() => self.declaration(parts, token),
            Kind::Doctype if self.doctype_name.is_none() && !self.has_element => {
                return self.doctype(parts, token).map(Some);
            }
            Kind::Declaration | Kind::Doctype => {
                parts.output.replace(misplaced(token, ""), token.span.clone(), "");
                parts.document.advance(token.span.end, 0);
            }
            Kind::Start | Kind::Empty if self.has_element => return Ok(None),
            Kind::Start | Kind::Empty => self.first_element(parts, token, fast)?,
            Kind::End if in_envelope => return Ok(None),
            _ if self.has_element && in_envelope => return Ok(Some(Step::Fault(FaultAt::Content))),
            _ => {
                let headers = if self.is_past_declaration() { None } else { http::headers_end(parts.source, token)? };
                self.remove_junk(parts, token.span.start..headers.unwrap_or(token.span.end))?;
                parts.document.follow_cdata(token);
            }
        }
        Ok(Some(Step::Advanced))
    }

    fn remove_junk(&mut self, parts: &mut Parts<'_>, span: Range<usize>) -> Result<(), Halt> {
        if self.junk == 0 && !self.is_past_declaration() {
            let has_zero = parts.source.peek(self.start, markup::FORMAT_SAMPLE)?.contains(&0);
            let len = if has_zero { markup::TAR_HEADER } else { markup::FORMAT_SAMPLE };
            if let Some(format) = markup::other_format(parts.source.peek(self.start, len)?) {
                return Err(Halt::refuse(0, Refusal::OtherFormat(format)));
            }
        }
        self.junk += span.len();
        if self.junk > reach::MOST_JUNK {
            return Err(self.no_root(parts));
        }
        let mend = Mend::RemoveText(Snippet::of(parts.window().get(span.clone())));
        parts.document.advance(span.end, 0);
        parts.remove(PendingEdit::new(EditKind::Junk, span.clone(), "", Fault::TextBeforeRoot, mend), span);
        Ok(())
    }

    fn no_root(&self, parts: &Parts<'_>) -> Halt {
        let input = parts.window().from(self.start);
        match input.trim_ascii_start().first() {
            None => Halt::refuse(0, Refusal::Empty),
            Some(b'<') => Halt::refuse(parts.pos(), Refusal::EndsBeforeRoot),
            Some(_) => Halt::refuse(0, Refusal::NoElement(Snippet::of(input))),
        }
    }

    fn declaration(&mut self, parts: &mut Parts<'_>, token: &Token) {
        let (span, window) = (token.span.clone(), parts.source.window());
        parts.output.circumstances.is_xml11 = declares_version_1_1(window.get(span.clone()));
        if span.start > self.start {
            let before = window.get(self.start..span.start);
            let mend = if is_blank(before) { Mend::RemoveSpace } else { Mend::RemoveText(Snippet::of(before)) };
            let edit = PendingEdit::new(EditKind::Junk, self.start..span.start, "", Fault::BeforeDeclaration, mend);
            parts.output.take_back(self.start);
            parts.output.replace(edit, self.start..span.start, "");
        }
        let declaration = Declaration::parse(window.get(span.clone()));
        let label = declaration.encoding.map(|label| span.start + label.start..span.start + label.end);
        let mut group = EditGroup::over(span.clone());
        let mut write = |kind: EditKind, fault: Fault, range: Range<usize>, text: &'static str| {
            group.edit(PendingEdit::new(kind, range.clone(), "", fault, Mend::Write(text.into())), range, text);
        };
        if !declaration.well_formed {
            write(EditKind::Prolog, Fault::MalformedDeclaration, span.clone(), SOUND_DECLARATION);
        } else if let Some(label) = label.filter(|label| !window.get(label.clone()).eq_ignore_ascii_case(b"UTF-8")) {
            write(EditKind::Transcode, Fault::OutputIsUtf8, label, "UTF-8");
        }
        parts.output.push(group);
        parts.source.doctype_mut().standalone = declaration.standalone;
        parts.document.advance(span.end, 0);
        (self.has_declaration, self.has_markup) = (true, true);
    }

    /// Settles what the first element is. The next step takes it, unless it has turned out to be junk.
    fn first_element(&mut self, parts: &mut Parts<'_>, token: &Token, fast: &mut FastPath) -> Result<(), Halt> {
        if self.junk > 0 && preamble::is_named_before_document(parts.source, token)? {
            return self.remove_junk(parts, token.span.clone());
        }
        if parts.options().root.is_none()
            && !parts.options().is_concatenated()
            && let Some(end) = preamble::warnings_end(parts.source, token)?
        {
            return self.remove_junk(parts, token.span.start..end);
        }
        fast.adopt_namespace_defaults(parts);
        let (symbol, scope) = parts.resolve(token);
        let (name, element, options) =
            (parts.symbol(symbol).text.clone(), parts.symbol(symbol).element, parts.options());
        let fits = parts.lookup.edge(parts.state(), element).is_some() && !token.doubtful;
        if !fits && namespaces::rebind_at_root(parts, symbol, &scope, fast) {
            return Ok(());
        }
        // A server's warnings, such as `<br /><b>Notice</b>`, come before the declaration.
        if !self.has_markup
            && options.root.is_none()
            && !options.is_concatenated()
            && (!fits || self.junk > 0 || markup::starts_server_warning(&name))
        {
            let ahead = parts.source.peek(parts.pos(), reach::DECLARATION_REACH)?;
            let is_document = |before: &[u8]| {
                fits && self.junk > 0
                    && !markup::may_be_formatting(&name)
                    && memchr::memmem::find(before, format!("</{name}>").as_bytes()).is_some()
            };
            let found = memchr::memmem::find(ahead, b"<?xml version").filter(|&at| !is_document(&ahead[..at]));
            if let Some(at) = found.filter(|&at| !ahead[..at].ends_with(b"[CDATA[")) {
                return self.remove_junk(parts, parts.pos()..parts.pos() + at);
            }
        }
        if parts.setup.schema().is_doctype() && self.doctype_name.is_none() {
            return Err(Halt::refuse(parts.pos(), Refusal::NoDoctype));
        }
        if !fits && name.eq_ignore_ascii_case("html") && options.map.new_element_name(&name).is_none() {
            return Err(Halt::refuse(parts.pos(), Refusal::WebPage));
        }
        if !fits && parts.lookup.prices().is_careful() {
            if options.root.is_none() {
                self.narrow_roots(parts, &name);
            }
            if options.keeps_envelope {
                roots::refuse_envelope(parts, token)?;
            }
            if options.root.is_some()
                && let resync @ (Resync::SkippedPartialRecord | Resync::OpenedRoot) = resync_to_record(parts)?
            {
                self.has_element = resync == Resync::OpenedRoot;
                return Ok(());
            }
        }
        if !fits && options.keeps_envelope && parts.lookup.prices().is_explicit() {
            roots::refuse_envelope(parts, token)?;
        }
        parts.source.set_first_name(name);
        self.has_element = true;
        Ok(())
    }

    /// Where any element may be the root, an unknown one is not mended into just any: only into one that no other
    /// element can hold, that the DOCTYPE or the user names, or that it is a slip of.
    fn narrow_roots(&self, parts: &mut Parts<'_>, name: &str) {
        let (grammar, roots) = (parts.grammar(), parts.lookup.moves(parts.state()));
        let mut is_held = vec![false; grammar.types.len()];
        for parent in grammar.type_ids() {
            let children =
                grammar.patterns.alphabet(grammar.ty(parent).content).into_iter().filter_map(|step| step.element());
            children.filter(|&child| child != parent).for_each(|child| is_held[child.index()] = true);
        }
        let candidates = roots.iter().map(|root| (grammar.type_name(root.0), root.0));
        let slip = names::nearest(grammar.significant(name), Familiarity::Unknown, candidates).map(|found| found.0);
        let named = [self.doctype_name.as_deref(), parts.options().map.new_element_name(name)];
        let is_likely =
            |ty: TypeId| !is_held[ty.index()] || Some(ty) == slip || named.contains(&Some(grammar.type_name(ty)));
        if roots.iter().any(|root| is_likely(root.0)) {
            parts.document.stack_mut().state =
                parts.lookup.document(|ty| is_likely(ty) && roots.iter().any(|root| root.0 == ty));
        }
    }
}
