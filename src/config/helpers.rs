//! Helper programs: `[external.NAME]`, `[rewrite]`, and the keys that `[auth]` shares with them.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Error, Result};

use super::keys;
use super::section::Section;
use super::values::{self, above_zero, count, duration, flag};
use crate::access::{Command, External, Lifetimes, Rewriter, parse_format};
use crate::sys;

pub fn read_externals(section: &Section, logins_are_on: bool) -> Result<HashMap<String, Arc<External>>> {
    let read = |name: &str| {
        values::token(name).map_err(|cause| section.error(name, cause))?;
        let table = section.table_of(name, keys::EXTERNAL)?;
        let command = read_command(&table, "command", "")?
            .ok_or_else(|| table.error("command", "this key is required"))?;
        let format = table.get("format", parse_format)?;
        let format = format.map_or_else(|| parse_format("%LOGIN").map_err(Error::msg), Ok)?;
        let yes = table.get("remember", duration)?.unwrap_or(Duration::from_secs(600));
        let no = table.get("remember_refusals", duration)?.unwrap_or(yes.min(Duration::from_secs(60)));
        let external = External::new(name, format, command, Lifetimes { yes, no });
        if external.needs_user() && !logins_are_on {
            return Err(table.error("format", "%LOGIN needs a login, and nobody can log in; set up [auth]"));
        }
        Ok((name.to_owned(), Arc::new(external)))
    };
    section.keys().map(read).collect()
}

pub fn read_rewriter(section: &Section) -> Result<Option<Arc<Rewriter>>> {
    let format = section.get("format", parse_format)?;
    let format = format.map_or_else(|| parse_format(Rewriter::FORMAT).map_err(Error::msg), Ok)?;
    let remember = section.get("remember", duration)?.unwrap_or(Duration::from_secs(10));
    Ok(read_command(section, "command", "")?.map(|command| Rewriter::new(format, command, remember).into()))
}

/// The program in `key`, with the keys `processes`, `timeout` and `channels` that start with `prefix`.
pub fn read_command(section: &Section, key: &str, prefix: &str) -> Result<Option<Command>> {
    let own = |name| format!("{prefix}{name}");
    let processes = section.get(&own("processes"), above_zero(count))?.unwrap_or(5);
    let timeout = section.get(&own("timeout"), above_zero(duration))?.unwrap_or(Duration::from_secs(5));
    let channels = section.get(&own("channels"), flag)?.unwrap_or(false);
    let words = if section.is_array(key) {
        section.each(key, str::parse::<String>)?
    } else {
        section.get(key, split_command)?
    };
    let Some((program, arguments)) = words.as_deref().and_then(<[_]>::split_first) else { return Ok(None) };
    let directory = section.base(key);
    let program = find_program(&directory, program).map_err(|cause| section.error(key, cause))?;
    Ok(Some(Command { program, arguments: arguments.into(), directory, processes, timeout, channels }))
}

fn split_command(line: &str) -> Result<Vec<String>, String> {
    if line.contains(['"', '\'']) {
        return Err(
            "no shell reads this line; write an array, as in [\"program\", \"-b\", \"ou=a b\"]".into()
        );
    }
    Ok(values::text(line)?.split_whitespace().map(String::from).collect())
}

fn find_program(base: &Path, name: &str) -> Result<PathBuf, String> {
    let mut candidates = vec![values::path(base, name)?];
    if !name.contains(std::path::is_separator) {
        let folders = std::env::var_os("PATH").unwrap_or_default();
        candidates.extend(std::env::split_paths(&folders).map(|folder| folder.join(name)));
    }
    (candidates.into_iter().find_map(sys::program_at))
        .ok_or_else(|| format!("{name:?} is not a program that this user can run"))
}
