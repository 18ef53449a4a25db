//! Slows password guessing. Each client address has its passwords checked one at a time, so parallel
//! connections gain nothing: five wrong ones are free, and after that one every two seconds.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Mutex, OwnedMutexGuard};
use tokio::time::Instant;

/// The longest that a login waits for its turn.
pub const MAX_WAIT: Duration = Duration::from_secs(30);
const PRICE: Duration = Duration::from_secs(2);
const CREDIT: Duration = Duration::from_secs(8);
const MAX_CLIENTS: usize = 65_536;

/// For each client, when its wrong guesses will have been paid for.
#[derive(Default)]
pub struct Throttle(parking_lot::Mutex<HashMap<IpAddr, Arc<Mutex<Instant>>>>);

/// A client's exclusive right to have a password checked.
pub struct Turn(OwnedMutexGuard<Instant>);

impl Throttle {
    /// `None` if too many addresses are guessing to keep track of another.
    pub async fn turn(&self, client: IpAddr) -> Option<Turn> {
        let account = {
            let (mut accounts, now) = (self.0.lock(), Instant::now());
            if accounts.len() >= MAX_CLIENTS && !accounts.contains_key(&client) {
                accounts.retain(|_, account| account.try_lock().ok().is_none_or(|paid| *paid > now));
                if accounts.len() >= MAX_CLIENTS {
                    return None;
                }
            }
            accounts.entry(client).or_insert_with(|| Arc::new(Mutex::new(now))).clone()
        };
        Some(Turn(account.lock_owned().await))
    }
}

impl Turn {
    /// Charges in advance, so that hanging up before the answer does not make a guess free.
    pub async fn begin_guess(&mut self) {
        let wait = self.wait(Instant::now());
        if !wait.is_zero() {
            tokio::time::sleep(wait).await;
        }
        self.charge(Instant::now());
    }

    /// Takes back the last charge alone: a guesser's own good login must not clear its record.
    pub fn forgive(&mut self) {
        *self.0 -= PRICE;
    }

    fn wait(&self, now: Instant) -> Duration {
        self.0.saturating_duration_since(now + CREDIT)
    }

    fn charge(&mut self, now: Instant) {
        *self.0 = now.max(*self.0) + PRICE;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn guesses_wait_after_five_and_good_logins_change_nothing() {
        let throttle = Throttle::default();
        let mut turn = throttle.turn([192, 0, 2, 1].into()).await.unwrap();
        let mut now = Instant::now();
        let waits = [(); 8].map(|()| {
            turn.charge(now);
            turn.forgive();
            let wait = turn.wait(now);
            now += wait;
            turn.charge(now);
            wait.as_secs()
        });
        assert_eq!(waits, [0, 0, 0, 0, 0, 2, 2, 2]);
        assert!(throttle.turn([192, 0, 2, 2].into()).await.unwrap().wait(now).is_zero());
    }
}
