//! `[[header.rule]]`.

use std::sync::Arc;

use anyhow::Result;
use http::{HeaderName, HeaderValue};

use super::conditions::{Conditions, Phase};
use super::keys;
use super::section::Section;
use super::values::{flag, header_name};
use crate::access::{Edits, HeaderRule, RuleSet};

pub fn read(section: &Section, conditions: &Conditions) -> Result<RuleSet<Arc<HeaderRule>>> {
    conditions.rules(&section.sections("rule")?, Phase::Request, |table, _| {
        let rule = HeaderRule {
            request: read_edits(table)?,
            forwarded_for: table.get("forwarded_for", flag)?.unwrap_or(false),
            response: read_edits(&table.table_of("response", keys::EDITS)?)?,
        };
        if rule.request.is_empty() && rule.response.is_empty() && !rule.forwarded_for {
            table.warn("set", "this rule changes nothing");
        }
        Ok(Arc::new(rule))
    })
}

fn read_edits(table: &Section) -> Result<Edits> {
    Ok(Edits {
        keep: table.each("keep", header_name)?,
        remove: table.each("remove", editable)?.unwrap_or_default(),
        set: read_fields(&table.map("set")?)?,
        add: read_fields(&table.map("add")?)?,
    })
}

fn read_fields(values: &Section) -> Result<Vec<(HeaderName, HeaderValue)>> {
    let read_value = |key| {
        values.require(key, |text| match editable(key)? {
            name if Edits::may_only_be_removed(&name) => Err(format!("{key} can be removed, but not set")),
            name => HeaderValue::try_from(text)
                .map(|value| (name, value))
                .map_err(|_| "a value cannot have control characters".into()),
        })
    };
    values.keys().map(read_value).collect()
}

fn editable(text: &str) -> Result<HeaderName, String> {
    match header_name(text)? {
        name if Edits::is_protected(&name) => {
            Err(format!("{text} is needed to frame, route or cache a message, so no rule can change it"))
        }
        name => Ok(name),
    }
}
