//! One tier: its copies, its budget and its policy.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::directory::Place;
use crate::policy::parts::{Links, List, Slab};
use crate::policy::{Item, Policy, PolicyName, Slot};

/// An object's copy in one tier.
pub struct Held<P> {
    /// Its entry in the directory.
    owner: Place,
    /// Differs from the tier's while the copy is still with the previous policy.
    era: bool,
    duplicate: bool,
    pub charge: u64,
    pub payload: P,
}

impl<P> Held<P> {
    pub fn owner(&self) -> Slot {
        self.owner.slot()
    }
}

/// An amount of a tier.
#[derive(Clone, Copy)]
struct Extent {
    bytes: u64,
    copies: u64,
}

/// A change of policy in progress. The copies are first listed, and then moved, the longest unused first.
struct Handover {
    previous: Box<dyn Policy>,
    unlisted: std::ops::Range<Slot>,
    listed: BinaryHeap<Reverse<(u64, Slot)>>,
}

/// The copies that the other tier has too, the longest unused first. They stay with the policy as well.
#[derive(Default)]
struct Duplicates {
    links: Links,
    order: List,
    bytes: u64,
    /// While they have more than this, they are evicted before the policy is asked.
    limit: Option<u64>,
}

pub struct Tier<P> {
    copies: Slab<Option<Held<P>>>,
    policy: Box<dyn Policy>,
    era: bool,
    handover: Option<Box<Handover>>,
    budget: u64,
    /// The part of the budget that cannot be used now.
    reserved: u64,
    max_copies: u64,
    /// What an insertion evicts down to. After the limits have fallen it follows them step by step, so
    /// that no single insertion pays for the whole fall.
    ceiling: Extent,
    used: u64,
    duplicates: Duplicates,
}

impl<P> Tier<P> {
    pub fn new(budget: u64, policy: PolicyName, seed: u64) -> Self {
        Self {
            copies: Slab::default(),
            policy: policy.build(budget, seed),
            era: false,
            handover: None,
            budget,
            reserved: 0,
            max_copies: u64::MAX,
            ceiling: Extent { bytes: budget, copies: u64::MAX },
            used: 0,
            duplicates: Duplicates::default(),
        }
    }

    pub fn used(&self) -> u64 {
        self.used
    }

    pub fn len(&self) -> u64 {
        self.copies.len() as u64
    }

    /// Whether evictions can make room for `charge`.
    pub fn fits(&self, charge: u64) -> bool {
        charge.max(1) <= self.usable() && self.max_copies > 0
    }

    /// Whether much of the budget is free: more than evicting one large object would leave.
    pub fn has_room(&self) -> bool {
        self.used < self.usable() / 4 * 3
    }

    pub fn get(&self, place: Place) -> Option<&P> {
        self.copies[place.slot()].as_ref().map(|held| &held.payload)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Held<P>> {
        self.copies.slots().filter_map(|(_, held)| held.as_ref())
    }

    pub fn slot_count(&self) -> Slot {
        self.copies.slot_count()
    }

    pub fn held_in(&self, slot: Slot) -> Option<&Held<P>> {
        self.copies[slot].as_ref()
    }

    pub fn warm(&self, slots: &[Slot]) {
        if self.handover.is_none() {
            self.policy.warm(slots);
        }
    }

    pub fn admit(&mut self, item: &Item) -> bool {
        self.policy.admit(item)
    }

    /// Evicts one copy, unless there is room for a new one of `charge` already. Zero means no new copy.
    pub fn evict_for(&mut self, charge: u64) -> Option<Held<P>> {
        let has_room = self.used.saturating_add(charge) <= self.ceiling.bytes
            && self.len() + charge.min(1) <= self.ceiling.copies;
        if has_room { None } else { self.evict() }
    }

    /// Evicts one copy if the tier is over its limits.
    pub fn evict_excess(&mut self) -> Option<Held<P>> {
        let victim = self.is_over_limits().then(|| self.evict()).flatten();
        self.lower_ceiling();
        victim
    }

    pub fn evict(&mut self) -> Option<Held<P>> {
        let Duplicates { order, bytes, limit, .. } = self.duplicates;
        if let Some(slot) = order.oldest().filter(|_| limit.is_some_and(|limit| bytes > limit)) {
            self.policy_of(slot).remove(slot);
            return self.vacate(slot);
        }
        // The previous policy goes first, since it knows its objects.
        let previous = self.handover.as_mut().and_then(|handover| handover.previous.evict());
        let slot = previous.or_else(|| self.policy.evict())?;
        self.vacate(slot)
    }

    fn is_over_limits(&self) -> bool {
        self.used > self.usable() || self.len() > self.max_copies
    }

    pub fn insert(&mut self, owner: Slot, item: &Item, payload: P) -> Place {
        let held =
            Held { owner: Place::new(owner), era: self.era, duplicate: false, charge: item.size, payload };
        let slot = self.copies.insert(Some(held));
        self.used += item.size;
        self.policy.insert(slot, item);
        Place::new(slot)
    }

    pub fn limit_duplicates(&mut self, limit: Option<u64>) {
        self.duplicates.limit = limit;
    }

    /// Says whether the other tier has the object too. If so, this counts as a use.
    pub fn set_duplicate(&mut self, place: Place, duplicate: bool) {
        let (slot, Duplicates { links, order, bytes, limit }) = (place.slot(), &mut self.duplicates);
        if limit.is_none() && *bytes == 0 {
            return;
        }
        let Some(held) = &mut self.copies[slot] else { return };
        if held.duplicate {
            order.remove(links, slot);
            *bytes -= held.charge;
        }
        held.duplicate = duplicate && limit.is_some();
        if held.duplicate {
            order.push(links, slot);
            *bytes += held.charge;
        }
    }

    pub fn hit(&mut self, place: Place, item: &Item) {
        self.policy_of(place.slot()).hit(place.slot(), item);
    }

    pub fn remove(&mut self, place: Place) -> Option<P> {
        self.policy_of(place.slot()).remove(place.slot());
        self.vacate(place.slot()).map(|held| held.payload)
    }

    /// Returns the old payload. The tier may be over its budget afterwards.
    pub fn replace(&mut self, place: Place, payload: P, charge: u64) -> Option<P> {
        let held = self.copies[place.slot()].as_mut()?;
        let others = self.used - held.charge;
        let old = std::mem::replace(&mut held.charge, charge.max(1).min(u64::MAX - others));
        if held.duplicate {
            self.duplicates.bytes = self.duplicates.bytes - old + held.charge;
        }
        self.used = others + held.charge;
        Some(std::mem::replace(&mut held.payload, payload))
    }

    /// The tier may be over its budget afterwards.
    pub fn resize(&mut self, budget: u64) {
        self.budget = budget;
        self.policy.resize(budget);
        self.lower_ceiling();
    }

    /// The tier may be over its limits afterwards.
    pub fn restrict(&mut self, reserved: u64, max_copies: u64) {
        (self.reserved, self.max_copies) = (reserved, max_copies);
        self.lower_ceiling();
    }

    /// New copies go to the new policy at once, and the others through [`Self::hand_over`].
    pub fn change_policy(&mut self, name: PolicyName, seed: u64) {
        debug_assert!(!self.is_changing_policy());
        self.era = !self.era;
        self.handover = Some(Box::new(Handover {
            previous: std::mem::replace(&mut self.policy, name.build(self.budget, seed)),
            unlisted: 0..self.slot_count(),
            listed: BinaryHeap::with_capacity(self.copies.len()),
        }));
    }

    pub fn is_changing_policy(&self) -> bool {
        self.handover.is_some()
    }

    /// Takes a change of policy further by `steps`. `describe` gives a copy's last use, and its item.
    pub fn hand_over(&mut self, steps: usize, describe: impl Fn(&Held<P>) -> (u64, Item)) {
        let Some(handover) = &mut self.handover else { return };
        for _ in 0..steps {
            if let Some(slot) = handover.unlisted.next() {
                let waiting = self.copies[slot].as_ref().filter(|held| held.era != self.era);
                handover.listed.extend(waiting.map(|held| Reverse((describe(held).0, slot))));
            } else if let Some(Reverse((_, slot))) = handover.listed.pop() {
                if let Some(held) = self.copies[slot].as_mut().filter(|held| held.era != self.era) {
                    let (_, item) = describe(held);
                    held.era = self.era;
                    handover.previous.remove(slot);
                    self.policy.admit(&item);
                    self.policy.insert(slot, &item);
                }
            } else {
                self.handover = None;
                return;
            }
        }
    }

    fn policy_of(&mut self, slot: Slot) -> &mut dyn Policy {
        match &mut self.handover {
            Some(handover) if self.copies[slot].as_ref().is_some_and(|held| held.era != self.era) => {
                &mut *handover.previous
            }
            _ => &mut *self.policy,
        }
    }

    fn usable(&self) -> u64 {
        self.budget.saturating_sub(self.reserved)
    }

    fn lower_ceiling(&mut self) {
        self.ceiling =
            Extent { bytes: self.usable().max(self.used), copies: self.max_copies.max(self.len()) };
    }

    fn vacate(&mut self, slot: Slot) -> Option<Held<P>> {
        self.set_duplicate(Place::new(slot), false);
        let held = self.copies.remove(slot)?;
        self.used -= held.charge;
        Some(held)
    }
}
