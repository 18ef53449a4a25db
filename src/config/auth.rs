//! `[auth]`.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Error, Result};

use super::section::Section;
use super::values::{self, above_zero, count, duration};
use crate::access::{Authenticator, Helper, Htpasswd};
use crate::sys;

pub fn read(section: &Section) -> Result<Option<Authenticator>> {
    let htpasswd = section.file("htpasswd", Htpasswd::load)?;
    let helper = read_helper(section)?;
    let challenge = match section.get("realm", Authenticator::challenge_for)? {
        Some(challenge) => challenge,
        None => Authenticator::challenge_for("Reprise").map_err(Error::msg)?,
    };
    let remember = section.get("remember", duration)?.unwrap_or(Duration::from_secs(600));
    if helper.is_none() && htpasswd.as_ref().is_some_and(Htpasswd::is_empty) {
        section.warn("htpasswd", "the file lists no user, so nobody can log in");
    }
    Ok((htpasswd.is_some() || helper.is_some())
        .then(|| Authenticator::new(htpasswd, helper, challenge, remember)))
}

fn read_helper(section: &Section) -> Result<Option<Helper>> {
    let processes = section.get("helper_processes", above_zero(count))?.unwrap_or(5);
    let timeout = section.get("helper_timeout", above_zero(duration))?.unwrap_or(Duration::from_secs(5));
    let words = if section.is_array("helper") {
        section.each("helper", str::parse::<String>)?
    } else {
        section.get("helper", split_command)?
    };
    let Some((program, arguments)) = words.as_deref().and_then(<[_]>::split_first) else { return Ok(None) };
    let directory = section.base("helper");
    let program = find_program(&directory, program).map_err(|cause| section.error("helper", cause))?;
    Ok(Some(Helper::new(program, arguments.into(), directory, processes, timeout)))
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
