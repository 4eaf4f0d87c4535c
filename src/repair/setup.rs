//! What stays the same throughout a run, and whether the options suit the schema.

use std::sync::Arc;

use crate::error::{Error, ErrorKind};
use crate::policy::options::Options;
use crate::repair::lookup::SchemaLookup;
use crate::schema::grammar::Grammar;
use crate::schema::load::Schema;
use crate::schema::names::NameId;
use crate::xml::chars;

/// The schema, the options and the grammar in force.
pub(crate) struct Setup {
    schema: Schema,
    options: Arc<Options>,
    grammar: Arc<Grammar>,
}

impl Setup {
    /// Fails if the options do not suit the schema.
    pub(crate) fn new(schema: &Schema, options: &Options) -> Result<(Self, SchemaLookup), Error> {
        let options = Arc::new(Options { limits: options.limits.bounded(), ..options.clone() });
        let setup = Self { schema: schema.clone(), grammar: schema.grammar(options.root.as_deref()), options };
        let mut lookup = setup.new_lookup();
        check(&setup.options, schema, &mut lookup)?;
        Ok((setup, lookup))
    }

    pub(crate) fn schema(&self) -> &Schema {
        &self.schema
    }

    pub(crate) fn options(&self) -> &Options {
        &self.options
    }

    pub(crate) fn grammar(&self) -> &Arc<Grammar> {
        &self.grammar
    }

    pub(crate) fn with_options(&self, options: Arc<Options>) -> Self {
        Self { schema: self.schema.clone(), options, grammar: self.grammar.clone() }
    }

    /// Changes to the grammar of a document's own DOCTYPE, or back.
    pub(crate) fn set_grammar(&mut self, grammar: Arc<Grammar>) {
        self.grammar = grammar;
    }

    pub(crate) fn new_lookup(&self) -> SchemaLookup {
        SchemaLookup::new(self.grammar.clone(), self.options.clone())
    }
}

fn check(options: &Options, schema: &Schema, lookup: &mut SchemaLookup) -> Result<(), Error> {
    let usage = |message: String| -> Result<(), Error> { Err(Error::new(ErrorKind::Usage, message)) };
    if let Some(limit) = options.max_loss.filter(|limit| !(0.0..=100.0).contains(limit)) {
        return usage(format!("--max-loss is {limit}; expected a percentage from 0 to 100"));
    }
    if let Some(root) = &options.root {
        let state = lookup.before_root(Some(root));
        if !chars::is_qname(root) {
            return usage(format!("--root is `{root}`, which is not an XML name"));
        }
        if lookup.moves(state).is_empty() {
            let any = lookup.before_root(None);
            return usage(format!("--root is `{root}`, and the schema expects {}", lookup.expected(any)));
        }
    }
    let renames = options.map.renames();
    if !schema.validates() && renames.len() + options.defaults.len() > 0 {
        return usage("--rename and --default need a schema, since they apply only where it is broken".to_owned());
    }
    // Among several schemas, a name need not be in each.
    if !options.alternatives.is_empty() {
        return Ok(());
    }
    let grammar = lookup.grammar();
    if let Some(record) = options
        .record
        .as_ref()
        .filter(|&record| schema.is_fixed() && grammar.type_ids().all(|ty| grammar.type_name(ty) != record))
    {
        return usage(format!("--record names `{record}`, and the schema has no such element"));
    }
    let renamed = renames.iter().map(|(old, new)| ("--rename or the map", old.starts_with('@'), new));
    let defaulted = options.defaults.iter().map(|(name, _)| ("--default", name.starts_with('@'), name));
    for (flag, is_attribute, name) in renamed.chain(defaulted).filter(|_| schema.is_fixed()) {
        let (names, what) =
            if is_attribute { (&grammar.attribute_names, "attribute") } else { (&grammar.element_names, "element") };
        let name = name.trim_start_matches('@');
        if !names.ids().any(|id: NameId| names.local(id) == Some(grammar.significant(name))) {
            return usage(format!("{flag} names `{name}`, and the schema has no such {what}"));
        }
    }
    Ok(())
}
