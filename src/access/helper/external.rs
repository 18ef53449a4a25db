//! A helper that says whether a condition holds: Squid's `external_acl_type`.

use std::sync::Arc;

use super::pool::Command;
use super::question;
use super::remembered::{self, Lifetimes, Remembering};
use super::reply::Reply;
use crate::access::request::{Answer, Request};
use crate::logformat::{Code, LogFormat};

#[derive(Debug)]
pub struct External {
    name: Arc<str>,
    format: LogFormat,
    helper: Remembering<bool>,
}

#[derive(Clone, Debug)]
pub struct Question {
    external: Arc<External>,
    line: String,
}

impl External {
    pub fn new(name: &str, format: LogFormat, command: Command, lifetimes: Lifetimes) -> Self {
        Self { name: name.into(), format, helper: Remembering::new(command, lifetimes) }
    }

    pub fn needs_user(&self) -> bool {
        self.format.has(&Code::Login)
    }

    /// The answer that the request already has, or else the question to ask.
    pub(in crate::access) fn answer_in(
        self: &Arc<Self>,
        request: &Request,
        arguments: &[String],
    ) -> Result<bool, Question> {
        let line = question::write(&self.format, request, arguments);
        let known =
            request.answers.iter().find(|answer| answer.helper == self.name && answer.question == line);
        known.map(|answer| answer.holds).ok_or_else(|| Question { external: self.clone(), line })
    }
}

impl Question {
    /// The key that sets the helper up.
    pub fn helper(&self) -> String {
        format!("external.{}", self.external.name)
    }

    /// `None` if the helper failed.
    pub async fn ask(&self) -> Option<Answer> {
        let holds = self.external.helper.ask(&self.line).await?;
        Some(Answer { helper: self.external.name.clone(), question: self.line.clone(), holds })
    }
}

impl remembered::Answer for bool {
    fn read(reply: &Reply) -> Option<Self> {
        reply.as_flag()
    }

    fn is_yes(&self) -> bool {
        *self
    }

    fn heap_size(&self) -> usize {
        0
    }
}
