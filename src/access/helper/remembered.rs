//! A helper whose answers are kept for a while.

use std::fmt;
use std::time::{Duration, Instant};

use parking_lot::RwLock;

use super::pool::{Command, Pool};
use super::reply::Reply;

/// For the questions and answers of one helper.
const MAX_BYTES: usize = 16 << 20;
const BYTES_PER_ENTRY: usize = 128;

/// How long a yes and a no are trusted.
#[derive(Clone, Copy, Debug)]
pub struct Lifetimes {
    pub yes: Duration,
    pub no: Duration,
}

pub trait Answer: Clone + Send + Sized {
    fn read(reply: &Reply) -> Option<Self>;
    fn is_yes(&self) -> bool;
    fn heap_size(&self) -> usize;
}

pub struct Remembering<T> {
    pool: Pool,
    lifetimes: Lifetimes,
    memory: RwLock<Memory<T>>,
}

/// When the newer half is full it becomes the older, and the older is forgotten.
struct Memory<T> {
    /// The keys come from clients, so the hasher is the standard one.
    halves: [std::collections::HashMap<String, (T, Instant)>; 2],
    newer_bytes: usize,
}

impl<T: Answer> Remembering<T> {
    pub fn new(command: Command, lifetimes: Lifetimes) -> Self {
        let memory = RwLock::new(Memory { halves: Default::default(), newer_bytes: 0 });
        Self { pool: Pool::new(command), lifetimes, memory }
    }

    /// `None` if the helper failed, which is not remembered.
    pub async fn ask(&self, question: &str) -> Option<T> {
        if let Some(answer) = self.recall(question) {
            return Some(answer);
        }
        let turn = self.pool.turn().await?;
        // A browser's requests come in bursts, and an earlier one may have asked by now.
        if let Some(answer) = self.recall(question) {
            return Some(answer);
        }
        let answer = turn.ask(question, &T::read).await?;
        self.remember(question, answer.clone());
        Some(answer)
    }

    fn recall(&self, question: &str) -> Option<T> {
        let memory = self.memory.read();
        let (answer, until) = memory.halves.iter().find_map(|half| half.get(question))?;
        (Instant::now() < *until).then(|| answer.clone())
    }

    fn remember(&self, question: &str, answer: T) {
        let lifetime = if answer.is_yes() { self.lifetimes.yes } else { self.lifetimes.no };
        if lifetime.is_zero() {
            return;
        }
        let mut memory = self.memory.write();
        if memory.newer_bytes > MAX_BYTES / 2 {
            memory.halves[1] = std::mem::take(&mut memory.halves[0]);
            memory.newer_bytes = 0;
        }
        memory.newer_bytes += BYTES_PER_ENTRY + question.len() + answer.heap_size();
        memory.halves[0].insert(question.to_owned(), (answer, Instant::now() + lifetime));
    }
}

impl<T> fmt::Debug for Remembering<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.pool.fmt(f)
    }
}
