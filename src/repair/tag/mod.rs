//! What a start tag needs to suit a type: changes to its attributes and its namespace declarations.

mod attributes;
mod binding;
pub(crate) mod insert;
pub(crate) mod retag;
pub(crate) mod typed_text;
mod values;

use std::borrow::Cow;
use std::collections::HashSet;
use std::sync::Arc;

use crate::edit::fault::{Fault, Objection};
use crate::edit::mend::{Hint, Restriction};
use crate::policy::options::Options;
use crate::policy::rules::evidence::{Evidence, holds_own_value};
use crate::policy::rules::prices::Prices;
use crate::repair::buffer::window::Window;
use crate::repair::document::doctype::DoctypeContext;
use crate::repair::document::ids::{IdUse, Ids};
use crate::repair::document::source::TokenSource;
use crate::repair::document::source::question::Question;
use crate::repair::document::source::trace::Trace;
use crate::repair::document::symbols::Symbol;
use crate::repair::lookup::Selected;
use crate::repair::setup::Setup;
use crate::schema::grammar::{AttributeUse, ElementType, Grammar, Instance, Naming, TypeId};
use crate::schema::names::NameId;
use crate::schema::value::{Role, items};
use crate::xml::namespaces::{self, Scope};
use crate::xml::scan::{Attribute, Scanner, Token, mended};

/// Everything that decisions read and do not change.
#[derive(Clone, Copy)]
pub(crate) struct TagContext<'a> {
    pub(crate) window: &'a Window,
    pub(crate) scanner: &'a Scanner,
    pub(crate) options: &'a Options,
    pub(crate) grammar: &'a Grammar,
    pub(crate) doctype: &'a DoctypeContext,
    pub(crate) ids: &'a Ids,
    pub(crate) trace: &'a Trace,
    /// IDs from this offset on are being decided anew.
    pub(crate) since: usize,
}

/// An attribute as it will be written.
#[derive(Clone, Debug)]
pub(crate) struct AttributePlan<'a> {
    /// Absent for an attribute that is added.
    pub(crate) source: Option<&'a Attribute>,
    pub(crate) name: Cow<'a, str>,
    pub(crate) value: Cow<'a, str>,
    /// The evidence for its new name, if it has one.
    pub(crate) renamed: Option<Evidence>,
    /// Its new value is a guess.
    pub(crate) is_guess: bool,
    /// A setting has asked for its new value.
    pub(crate) is_requested: bool,
    pub(crate) verdict: Verdict,
    /// The index of the use that governs it.
    pub(crate) usage: Option<usize>,
    /// The plan for the source schema holds what becomes of it.
    pub(crate) by_plan: bool,
}

/// What becomes of an attribute.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    Kept,
    /// The value has another spelling now.
    Respelled(Objection),
    /// The value does not come from the document.
    Filled(Objection),
    Dropped(Objection),
    /// It becomes a child or, as a guess, the text.
    Leaves,
    /// It was a child.
    Arrives,
    /// It is the `xsi:type` that fits.
    Retyped,
}

/// A start tag as it will be written.
#[derive(Clone, Debug)]
pub(crate) struct TagPlan<'a> {
    /// The element's name in the output.
    pub(crate) name: Arc<str>,
    /// What [`TagContext::select`] says of its content.
    pub(crate) content: Selected,
    pub(crate) attributes: Vec<AttributePlan<'a>>,
    pub(crate) id_uses: Vec<IdUse>,
    /// The scope inside the element.
    pub(crate) scope: Scope,
}

/// Why an element cannot be kept.
#[derive(Clone, Debug)]
pub(crate) struct Obstacle {
    pub(crate) fault: Fault,
    pub(crate) hint: Option<Hint>,
    /// A required value is absent, which `--missing` governs.
    pub(crate) missing: bool,
    /// The attributes belong to another type of this name, whose obstacle says more.
    pub(crate) is_other_branch: bool,
}

impl Obstacle {
    pub(crate) fn new(fault: Fault) -> Self {
        Self { fault, hint: None, missing: false, is_other_branch: false }
    }

    pub(crate) fn missing(fault: Fault, hint: Option<Hint>) -> Self {
        Self { fault, hint, missing: true, is_other_branch: false }
    }

    fn forbidden(fault: Fault, restriction: Restriction) -> Self {
        Self { hint: Some(Hint::Forbidden(restriction)), ..Self::new(fault) }
    }
}

/// What is known of an element's content when its start tag is planned.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Content {
    /// There may be none.
    Unknown,
    NotEmpty,
}

/// The element for which a tag is planned.
pub(crate) struct TagRequest<'a, 'b> {
    /// Absent for an element that is inserted.
    pub(crate) token: Option<&'a Token>,
    pub(crate) offset: usize,
    /// The name in the input.
    pub(crate) symbol: Option<&'b Symbol>,
    /// The bindings that are meant to hold inside it.
    pub(crate) meant: &'b Scope,
    pub(crate) content: Content,
    pub(crate) ty: TypeId,
    /// Absent while it is not known where the element will stand; namespaces are then left out of account.
    pub(crate) scope: Option<&'b Scope>,
    /// IDs that were defined at or after [`TagContext::since`].
    pub(crate) taken: &'b HashSet<Arc<str>>,
    pub(crate) adjustment: &'b TagAdjustment,
}

/// An attribute whose value stands elsewhere: the index of its use, and the value.
#[derive(Clone, Debug)]
pub(crate) struct Arrival {
    pub(crate) usage: usize,
    pub(crate) value: String,
    /// The value is that of a misplaced attribute, and no child's text.
    pub(crate) is_inherited: bool,
}

/// A type for `xsi:type` to name.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Retype {
    pub(crate) name: NameId,
    pub(crate) ty: TypeId,
    pub(crate) evidence: Evidence,
}

/// Changes to a tag that were decided together with its element's content.
#[derive(Clone, Debug, Default)]
pub(crate) struct TagAdjustment {
    /// The indices of the attributes that become children.
    pub(crate) leaving: Vec<usize>,
    /// The index of the one that becomes the text.
    pub(crate) as_text: Option<usize>,
    pub(crate) arriving: Vec<Arrival>,
    pub(crate) retype: Option<Retype>,
}

impl TagAdjustment {
    pub(crate) const NONE: Self = Self { leaving: Vec::new(), as_text: None, arriving: Vec::new(), retype: None };
}

/// A request, once the name and the type that governs the attributes are settled.
struct Tag<'a, 'b> {
    request: &'b TagRequest<'a, 'b>,
    name: &'b str,
    ty: &'a ElementType,
}

/// The local part of a name in the XML Schema instance namespace.
pub(crate) fn instance_name<'n>(name: &'n str, scope: &Scope) -> Option<&'n str> {
    name.split_once(':').filter(|parts| scope.uri(parts.0) == Some(namespaces::INSTANCE)).map(|parts| parts.1)
}

impl TagPlan<'_> {
    /// The price of the changes.
    pub(crate) fn price(&self, prices: &Prices) -> u64 {
        let of_attribute = |attribute: &AttributePlan<'_>| {
            attribute.renamed.map_or(0, |evidence| prices.renaming(evidence))
                + match attribute.verdict {
                    Verdict::Kept => 0,
                    Verdict::Respelled(_) | Verdict::Filled(Objection::Unbound) => prices.rename,
                    Verdict::Filled(_) => prices.fill,
                    Verdict::Dropped(_) => prices.drop_attribute,
                    Verdict::Leaves | Verdict::Arrives | Verdict::Retyped => prices.convert,
                }
        };
        self.attributes.iter().map(of_attribute).sum()
    }

    /// Whether only namespace declarations and `xsi:type` change.
    pub(crate) fn suits(&self) -> bool {
        let is_clean = |attribute: &AttributePlan<'_>| {
            matches!(attribute.verdict, Verdict::Kept | Verdict::Retyped) && attribute.renamed.is_none()
        };
        self.attributes.iter().all(|attribute| is_clean(attribute) || attribute.name.starts_with("xmlns"))
    }

    /// Whether an attribute is dropped that may hold the value of the element itself.
    pub(crate) fn drops_own_value(&self) -> bool {
        self.attributes.iter().any(|attribute| {
            attribute.verdict == Verdict::Dropped(Objection::Undeclared)
                && holds_own_value(&attribute.name)
                && !attribute.by_plan
        })
    }

    pub(crate) fn is_clean(&self) -> bool {
        self.attributes.iter().all(|attribute| attribute.verdict == Verdict::Kept && attribute.renamed.is_none())
    }
}

impl<'a> AttributePlan<'a> {
    pub(crate) fn stays(&self) -> bool {
        !matches!(self.verdict, Verdict::Dropped(_) | Verdict::Leaves)
    }

    fn added(name: Cow<'a, str>, value: String, verdict: Verdict, usage: Option<usize>) -> Self {
        let (renamed, is_guess, is_requested, by_plan) = Default::default();
        Self { source: None, name, value: value.into(), renamed, is_guess, is_requested, verdict, usage, by_plan }
    }
}

impl<'a> TagContext<'a> {
    /// IDs from `since` on do not count as taken.
    pub(crate) fn new(setup: &'a Setup, source: &'a TokenSource, ids: &'a Ids, since: usize) -> Self {
        Self {
            window: source.window(),
            scanner: source.scanner(),
            options: setup.options(),
            grammar: setup.grammar(),
            doctype: source.doctype(),
            ids,
            trace: &source.trace,
            since,
        }
    }

    pub(crate) fn ask(&self, question: Question) -> bool {
        self.trace.ask(self.window, question)
    }

    /// The name of a tag or attribute as it is once the scanner's fixes are made.
    pub(crate) fn name(&self, token: &Token, range: &std::ops::Range<usize>) -> Cow<'a, str> {
        mended(self.window.get(range.clone()), range.start, self.scanner.fixes_of(token))
    }

    fn read(&self, attribute: &'a Attribute) -> AttributePlan<'a> {
        let text = |range: &std::ops::Range<usize>| -> Cow<'a, str> {
            mended(self.window.get(range.clone()), range.start, &self.scanner.fixes[attribute.fixes.clone()])
        };
        let mut value = text(&attribute.value);
        if value.bytes().any(|byte| byte == b'&' || byte < b' ') {
            value = self.doctype.entities.attribute_value(&value).into();
        }
        AttributePlan {
            source: Some(attribute),
            name: text(&attribute.name),
            value,
            renamed: None,
            is_guess: false,
            is_requested: false,
            verdict: Verdict::Kept,
            usage: None,
            by_plan: false,
        }
    }

    /// The attributes of a tag as they are written.
    pub(crate) fn attributes(&self, token: &Token) -> Vec<AttributePlan<'a>> {
        self.scanner.attributes_of(token).iter().map(|source| self.read(source)).collect()
    }

    pub(crate) fn declares_namespace(&self, attribute: &Attribute) -> bool {
        matches!(self.window.get(attribute.name.clone()).strip_prefix(b"xmlns"), Some([] | [b':', ..]))
    }

    /// The setting that forbids dropping a start tag, for its name or one of its attributes.
    pub(crate) fn keeps_tag(&self, token: &Token) -> Option<Restriction> {
        let mut attributes = self.scanner.attributes_of(token).iter().filter(|_| !self.options.keep.is_empty());
        self.options.keeps_element(&self.name(token, &token.name)).or_else(|| {
            attributes.find_map(|attribute| self.options.keeps_attribute(&self.name(token, &attribute.name)))
        })
    }

    /// The value of a tag's `xsi:type`.
    pub(crate) fn written_type(&self, token: &Token, scope: &Scope) -> Option<Cow<'a, str>> {
        self.attributes(token)
            .into_iter()
            .find(|attribute| instance_name(&attribute.name, scope) == Some("type"))
            .map(|attribute| attribute.value)
    }

    fn attribute_name(&self, name: &str, scope: &Scope) -> NameId {
        match namespaces::split(name) {
            (prefix, local) if self.grammar.naming == Naming::Namespaced && !prefix.is_empty() => {
                scope.uri(prefix).map_or(NameId::FOREIGN, |uri| self.grammar.attribute_names.find(uri, local))
            }
            _ => self.grammar.attribute_names.find("", name),
        }
    }

    /// The index of the use that governs attributes of this name.
    pub(crate) fn usage(&self, ty: &ElementType, name: &str, scope: &Scope) -> Option<usize> {
        let name = self.attribute_name(name, scope);
        ty.attributes.iter().position(|usage| usage.name.contains(&self.grammar.attribute_names, name))
    }

    /// How the attribute of a use is written, with a binding for its prefix if it needs one.
    fn spell(&self, usage: &AttributeUse, scope: &mut Scope) -> Option<Cow<'a, str>> {
        let (names, name) = (&self.grammar.attribute_names, usage.name.single()?);
        let (uri, local) = (names.namespace(name)?, names.local(name)?);
        if uri.is_empty() {
            return Some(local.into());
        }
        let prefix = scope.prefix_for(uri);
        *scope = scope.with(&prefix, uri);
        Some(namespaces::join(&prefix, local).into())
    }

    /// The type that an element has by its `xsi:type`, and whether `xsi:nil` empties it.
    pub(crate) fn select(&self, token: Option<&'a Token>, ty: TypeId, meant: &Scope, content: Content) -> Selected {
        let (Some(instance), Some(token)) = (&self.grammar.ty(ty).instance, token) else {
            return Selected { ty, is_nil: false };
        };
        let (mut chosen, mut nil): (Option<TypeId>, Option<bool>) = (None, None);
        for source in self
            .scanner
            .attributes_of(token)
            .iter()
            .rev()
            .filter(|source| self.window.get(source.name.clone()).contains(&b':'))
        {
            let attribute = self.read(source);
            let name = instance_name(&attribute.name, meant);
            if matches!(name, Some("type" | "nil")) {
                self.trace.pin(source.value.clone());
            }
            match name {
                Some("type") => chosen = self.variant(instance, &attribute.value, meant),
                Some("nil") => nil = Some(matches!(attribute.value.trim(), "true" | "1")),
                _ => {}
            }
        }
        let is_nil = nil == Some(true) && instance.nillable && !instance.is_fixed && content == Content::Unknown;
        Selected { ty: chosen.unwrap_or(ty), is_nil }
    }

    fn variant(&self, instance: &Instance, value: &str, scope: &Scope) -> Option<TypeId> {
        let (prefix, local) = namespaces::split(value.trim());
        let name = self.grammar.type_names.find(scope.uri(prefix)?, local);
        instance.variants.binary_search_by_key(&name, |variant| variant.0).ok().map(|at| instance.variants[at].1)
    }

    /// Judges an attribute of the XML Schema instance namespace. Returns false for any other.
    fn judge_instance(
        &self,
        request: &TagRequest<'a, '_>,
        content: Selected,
        attribute: &mut AttributePlan<'a>,
    ) -> bool {
        let Some(instance) = &self.grammar.ty(request.ty).instance else { return false };
        let objection = match (instance_name(&attribute.name, request.meant), attribute.value.trim()) {
            (Some("schemaLocation" | "noNamespaceSchemaLocation"), _) => None,
            (Some("type"), value) => {
                self.variant(instance, value, request.meant).is_none().then_some(Objection::UnrelatedType)
            }
            (Some("nil"), _) if !instance.nillable => Some(Objection::NotNillable),
            (Some("nil"), value) => (!content.is_nil && !matches!(value, "false" | "0")).then_some(Objection::NotNil),
            _ => return false,
        };
        attribute.verdict = objection.map_or(Verdict::Kept, Verdict::Dropped);
        true
    }

    pub(crate) fn plan(&self, request: &TagRequest<'a, '_>) -> Result<TagPlan<'a>, Obstacle> {
        let mut content = self.select(request.token, request.ty, request.meant, request.content);
        content.ty = request.adjustment.retype.map_or(content.ty, |retype| retype.ty);
        let (name, mut meant) = self.qualify(request.ty, request.symbol, request.meant);
        let ty = self.grammar.ty(content.ty);
        if content.ty == request.ty && ty.instance.as_ref().is_some_and(|instance| instance.is_abstract) {
            return Err(Obstacle::new(Fault::AbstractType(name)));
        }
        let mut attributes = request.token.map(|token| self.attributes(token)).unwrap_or_default();
        mark_repeats(&mut attributes, |attribute| Some(attribute.name.clone()));
        let tag = Tag { request, name: &name, ty };
        self.adjust(&tag, &mut attributes, &mut meant).ok_or_else(|| Obstacle::new(Fault::NoRepair))?;
        for index in 0..attributes.len() {
            let declares = self.grammar.naming == Naming::Namespaced
                && namespaces::declared_prefix(&attributes[index].name).is_some();
            if attributes[index].verdict == Verdict::Kept
                && !declares
                && !self.judge_instance(request, content, &mut attributes[index])
            {
                self.place(&tag, &mut attributes, index, &mut meant);
                self.judge(&tag, &mut attributes[index]);
            }
        }
        self.supply(&tag, &mut attributes, &mut meant)?;
        let scope = match request.scope {
            Some(outer) => self.bind(&name, ty, (outer, &meant), &mut attributes)?,
            None => meant,
        };
        let mut id_uses: Vec<IdUse> = Vec::new();
        for attribute in attributes.iter().filter(|attribute| attribute.stays()) {
            let role = attribute.usage.map(|usage| self.grammar.value(ty.attributes[usage].value).role);
            if let Some(role @ (Role::Id | Role::IdRef)) = role {
                let id_use =
                    |name: &str| IdUse { offset: request.offset, name: name.into(), defines: role == Role::Id };
                id_uses.extend(items(&attribute.value).map(id_use));
            }
        }
        self.check_losses(&tag, &attributes)?;
        self.credit_plan(&tag, &mut attributes);
        Ok(TagPlan { name, content, attributes, id_uses, scope })
    }

    /// Makes the changes that were decided with the content. Fails if a name cannot be written here.
    fn adjust(&self, tag: &Tag<'a, '_>, attributes: &mut Vec<AttributePlan<'a>>, meant: &mut Scope) -> Option<()> {
        let TagAdjustment { leaving, as_text, arriving, retype } = tag.request.adjustment;
        leaving.iter().for_each(|&index| attributes[index].verdict = Verdict::Leaves);
        if let Some(index) = *as_text {
            (attributes[index].verdict, attributes[index].is_guess) = (Verdict::Leaves, true);
        }
        for Arrival { usage, value, is_inherited } in arriving {
            let usage_of = &tag.ty.attributes[*usage];
            self.objection(tag, usage_of.value, value).is_none().then_some(())?;
            let verdict = if *is_inherited { Verdict::Filled(Objection::Absent) } else { Verdict::Arrives };
            attributes.push(AttributePlan {
                is_guess: *is_inherited,
                ..AttributePlan::added(self.spell(usage_of, meant)?, value.clone(), verdict, Some(*usage))
            });
        }
        let Some(Retype { name, evidence, .. }) = *retype else { return Some(()) };
        let mut qualified = |uri: &str, local: &str| {
            let prefix = meant.prefix_for(uri);
            *meant = meant.with(&prefix, uri);
            namespaces::join(&prefix, local)
        };
        let (uri, local) = (self.grammar.type_names.namespace(name)?, self.grammar.type_names.local(name)?);
        let is_default = tag.request.meant.uri("").unwrap_or_default() == uri;
        let value = if is_default { local.to_owned() } else { (!uri.is_empty()).then(|| qualified(uri, local))? };
        let new = AttributePlan::added(qualified(namespaces::INSTANCE, "type").into(), value, Verdict::Retyped, None);
        let new = AttributePlan { is_guess: evidence == Evidence::Weak, ..new };
        match attributes.iter_mut().find(|attribute| instance_name(&attribute.name, meant) == Some("type")) {
            Some(old) => *old = AttributePlan { source: old.source, name: old.name.clone(), ..new },
            None => attributes.push(new),
        }
        Some(())
    }
}

/// Drops each attribute that has the same key as an earlier one.
pub(crate) fn mark_repeats<'a, K: Ord>(
    attributes: &mut [AttributePlan<'a>],
    key: impl Fn(&AttributePlan<'a>) -> Option<K>,
) {
    if attributes.len() < 2 {
        return;
    }
    let keyed =
        |(index, attribute): (usize, &AttributePlan<'a>)| Some((key(attribute).filter(|_| attribute.stays())?, index));
    let mut keys: Vec<(K, usize)> = attributes.iter().enumerate().filter_map(keyed).collect();
    keys.sort_unstable();
    for pair in keys.windows(2).filter(|pair| pair[0].0 == pair[1].0) {
        attributes[pair[1].1].verdict = Verdict::Dropped(Objection::Repeated);
    }
}
