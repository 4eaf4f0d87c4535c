//! XML Schema 1.0. The crate xsdkit turns schema documents into components, which are lowered here.

mod content;
mod derivation;
mod documents;
mod lower;
pub(crate) mod recipes;
mod restate;
mod simple;
mod xpath;

use std::sync::Arc;

use xsdkit::{Compilation, DiagCode, Diagnostic, SchemaSetBuilder};

use self::documents::{Documents, Shelf};
use super::grammar::Grammar;
use crate::xml::dtd::{Resolver, Resource};

pub(crate) const NAMESPACE: &str = "http://www.w3.org/2001/XMLSchema";

/// Reads a schema and the documents that it names.
pub(crate) fn load(resource: &Resource, resolver: &dyn Resolver) -> Result<Grammar, String> {
    let documents = Arc::new(Documents::gather(resource, resolver)?);
    let Compilation { schemas, diagnostics } =
        SchemaSetBuilder::new().resolver(Shelf::new(documents.clone())).file(&resource.location).compile();
    if let Some(fault) = diagnostics.errors().find(|fault| matters(fault)) {
        return Err(match fault.spans.first() {
            Some(span) => format!("{}, line {}: {}", span.uri, span.line, fault.message),
            None => fault.message.clone(),
        });
    }
    lower::lower(&schemas, &documents)
}

/// Published schemas break some rules that leave no doubt about which documents are valid.
fn matters(fault: &Diagnostic) -> bool {
    !matches!(
        fault.code,
        DiagCode::AmbiguousContentModel
            | DiagCode::InconsistentDeclarations
            | DiagCode::InvalidRestriction
            | DiagCode::ConflictingFacets
            // It judges these without their namespaces. Lowering checks fixed values again.
            | DiagCode::InvalidValueConstraint
    )
}
