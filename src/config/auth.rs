//! `[auth]`.

use std::time::Duration;

use anyhow::{Error, Result};

use super::helpers::read_command;
use super::section::Section;
use super::values::duration;
use crate::access::{Authenticator, Backends, Command, Htpasswd, LetterCase, parse_format};
use crate::policy::parse_choice;

pub fn read(section: &Section) -> Result<Option<Authenticator>> {
    let (htpasswd, warnings) = section.file("htpasswd", Htpasswd::load)?.unzip();
    warnings.into_iter().flatten().for_each(|warning| section.warn("htpasswd", warning));
    let helper = read_command(section, "helper", "helper_")?;
    let helper_extras = section.get("helper_extras", parse_format)?;
    // Squid gives a Negotiate helper no channels.
    let negotiate =
        read_command(section, "negotiate", "helper_")?.map(|command| Command { channels: false, ..command });
    let challenge = match section.get("realm", Authenticator::challenge_for)? {
        Some(challenge) => challenge,
        None => Authenticator::challenge_for("Reprise").map_err(Error::msg)?,
    };
    let remember = section.get("remember", duration)?.unwrap_or(Duration::from_secs(600));
    let letter_case = match section
        .get("letter_case", |text| parse_choice(text, "a letter case", ["either", "lower", "exact"]))?
    {
        Some("lower") => LetterCase::Lower,
        Some("exact") => LetterCase::Exact,
        _ => LetterCase::Either,
    };
    let has_program = helper.is_some() || negotiate.is_some();
    if !has_program && htpasswd.as_ref().is_some_and(Htpasswd::is_empty) {
        section.warn("htpasswd", "the file lists no user, so nobody can log in");
    }
    Ok((has_program || htpasswd.is_some()).then(|| {
        Authenticator::new(
            Backends { htpasswd, helper, helper_extras, negotiate },
            challenge,
            letter_case,
            remember,
        )
    }))
}
