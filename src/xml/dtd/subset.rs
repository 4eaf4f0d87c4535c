//! Runs of declarations, and the conditional sections around them.

use super::input::{Parsed, Parser};
use super::lexical;

const SPLIT_SECTION: &str = "the brackets of a conditional section are not all in the same entity";

impl Parser<'_> {
    /// Reads the text that the DOCTYPE has just included, to its end.
    pub(super) fn included_declarations(&mut self) -> Parsed<()> {
        while !self.in_doctype() {
            self.literal_space();
            if self.peek().is_none() {
                if self.frame.whole && self.sections.len() > self.frame.sections {
                    return Err(self.expected("`]]>`"));
                }
                self.leave();
            } else if let Some(name) = self.parameter_reference() {
                self.enter_parameter(&name, true)?;
            } else if self.eat("<![") {
                self.conditional_section()?;
            } else if self.sections.len() > self.frame.sections && self.eat("]]>") {
                self.close_section();
            } else {
                self.markup()?;
            }
        }
        Ok(())
    }

    /// Production 29, `markupdecl`. If it fails, it has declared nothing.
    pub(super) fn markup(&mut self) -> Parsed<()> {
        let serial = self.frame.serial;
        if self.rest().starts_with("<!--") {
            self.frame.at += lexical::comment_len(self.rest())?;
            Ok(())
        } else if self.rest().starts_with("<?") {
            self.frame.at += lexical::instruction_len(self.rest())?;
            Ok(())
        } else if self.keyword("<!ENTITY") {
            self.entity_declaration(serial)
        } else if self.keyword("<!ELEMENT") {
            self.element_declaration(serial)
        } else if self.keyword("<!ATTLIST") {
            self.attribute_list_declaration(serial)
        } else if self.keyword("<!NOTATION") {
            self.notation_declaration(serial)
        } else {
            Err(self.expected("a declaration"))
        }
    }

    fn conditional_section(&mut self) -> Parsed<()> {
        let serial = self.frame.serial;
        self.space()?;
        let ignored = self.eat("IGNORE");
        if !ignored && !self.eat("INCLUDE") {
            return Err(self.expected("INCLUDE or IGNORE"));
        }
        self.space()?;
        if !self.eat("[") {
            return Err(self.expected("`[`"));
        }
        if self.frame.serial != serial {
            self.violation(SPLIT_SECTION.to_owned());
        }
        self.sections.push(serial);
        if ignored { self.ignored_section() } else { Ok(()) }
    }

    /// Production 64: nothing counts in an ignored section but the brackets of other sections.
    fn ignored_section(&mut self) -> Parsed<()> {
        let mut depth: usize = 1;
        while depth > 0 {
            let rest = self.rest().as_bytes();
            self.frame.at += memchr::memchr2(b'<', b']', rest).unwrap_or(rest.len());
            if self.eat("<![") {
                depth += 1;
            } else if self.eat("]]>") {
                depth -= 1;
            } else if self.peek().is_some() {
                self.frame.at += 1;
            } else if self.frame.whole {
                return Err(self.expected("`]]>`"));
            } else {
                self.leave();
            }
        }
        self.close_section();
        Ok(())
    }

    fn close_section(&mut self) {
        if self.sections.pop() != Some(self.frame.serial) {
            self.violation(SPLIT_SECTION.to_owned());
        }
    }
}
