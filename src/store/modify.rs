//! Changing an entry from what it is: `update`, `compute` and `set_ttl`.
//!
//! To be atomic, the change is made under the same lock as the look-up, before its weight is
//! known. If it then needs room, the entry carries a *debt*: the budget goes on counting its old
//! charge, and the call evicts until the new one fits before it returns.

use std::borrow::Borrow;
use std::time::Duration;

use super::departures::{Departures, Trap};
use super::room::{Room, Step};
use super::write::OLD_VALUE;
use super::{Guard, Store};
use crate::hash::KeyHash;
use crate::shard::{Charge, Slot, Times};
use crate::time::{NEVER, Now, micros};
use crate::types::{Compute, Options, RemovalCause};

impl<K: Eq, V> Store<K, V> {
    pub fn update<Q, R>(
        &self,
        hash: KeyHash,
        key: &Q,
        change: impl FnOnce(&mut V) -> R,
    ) -> Option<R>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        let mut result = None;
        let mut trap = Trap::default();
        let mut out = self.departures(&[]);
        let mut part = self.lock(hash);
        let Some(slot) = self.find_live(&mut part, hash, key, &mut self.now(), &mut out) else {
            drop(part);
            out.finish();
            return None;
        };
        part.flights.void(hash, key);
        self.touch(&mut part, slot);

        let old = part.shard.terms(slot);
        let options = Options {
            weight: self.settings.weigher.is_none().then_some(old.weight),
            ttl: match old.times.own_ttl {
                0 => None,
                NEVER => Some(Duration::MAX),
                ttl => Some(Duration::from_micros(ttl)),
            },
        };
        let mut now = self.now();
        let inside = self.inside();
        // A closure that panics may have changed the value, so it is weighed all the same.
        trap.run(|| result = Some(change(part.shard.value_mut(slot))));
        let (key, value) = part.shard.pair(slot);
        let terms = self.settings.terms(key, value, options, &mut now);
        drop(inside);

        if let Some(mut terms) = terms {
            let paid = part.shard.charge(slot);
            terms.birth = old.birth;
            self.set_terms(self.home(hash), &mut part, slot, &terms);
            if paid.entries == 1 && terms.weight <= paid.weight {
                self.budget.reduce(paid, Charge::one(terms.weight));
                drop(part);
            } else {
                self.pay(hash, (slot, paid), &mut now, &mut out, part);
            }
        } else {
            self.discard(&mut part, slot, RemovalCause::Expired, &mut out);
            drop(part);
        }
        out.finish();
        trap.resume();
        result
    }

    /// Returns the value that was replaced or removed.
    pub fn compute(
        &self,
        hash: KeyHash,
        key: K,
        decide: impl FnOnce(Option<&V>) -> Compute<V>,
    ) -> Option<V> {
        // Declared before the guard, so that a value that is not stored is dropped after it.
        let mut decision;
        let mut out = self.departures(OLD_VALUE);
        let mut part = self.lock(hash);
        let found = self.find_live(&mut part, hash, &key, &mut self.now(), &mut out);

        let mut now = self.now();
        let inside = self.inside();
        decision = decide(found.map(|slot| part.shard.value(slot)));
        let terms = match &decision {
            Compute::Set(value) => self.terms(&key, value, Options::new(), &mut now),
            _ => None,
        };
        drop(inside);
        let keeps = matches!(decision, Compute::Keep);
        if !keeps {
            part.flights.void(hash, &key);
        }

        let home = self.home(hash);
        if let Some(terms) = terms.filter(|terms| self.budget.admits(Charge::one(terms.weight)))
            && let Compute::Set(value) = std::mem::replace(&mut decision, Compute::Keep)
        {
            let debt = if let Some(slot) = found {
                let paid = part.shard.charge(slot);
                self.touch(&mut part, slot);
                self.replace(&mut part, slot, key, value, &mut out);
                self.renew_terms(home, &mut part, slot, terms);
                (slot, paid)
            } else {
                let slot = self.push(&mut part, hash, key, value);
                self.set_terms(home, &mut part, slot, &terms);
                (slot, Charge::NONE)
            };
            self.pay(hash, debt, &mut now, &mut out, part);
        } else {
            if let Some(slot) = found.filter(|_| !keeps) {
                self.discard(&mut part, slot, RemovalCause::Removed, &mut out);
            }
            drop(part);
            if matches!(decision, Compute::Set(_)) {
                self.after_refusal(&mut now, &mut out);
            }
            drop(key);
        }
        drop(decision);
        out.finish_with_value()
    }

    /// Brings the budget in line with an entry for which it holds `paid`.
    fn pay<'a>(
        &'a self,
        hash: KeyHash,
        (slot, paid): (Slot, Charge),
        now: &mut Now,
        out: &mut Departures<K, V>,
        mut part: Guard<'a, K, V>,
    ) {
        let wanted = part.shard.charge(slot);

        if self.budget.exchange(paid, wanted) {
            return;
        }
        part.shard.start_debt(slot, paid);
        let mut room = Room::new(self, self.home(hash), false);
        // The key is in the shard, so the entry is found again by its debt. A debt of another key
        // with the same fingerprint is paid too, which does no harm.
        while let Some(slot) = part.shard.debtor(hash.fingerprint()) {
            if part.is_dead(slot, now) {
                self.discard(&mut part, slot, RemovalCause::Expired, out);
                continue;
            }
            self.touch(&mut part, slot);
            let wanted = Charge::one(part.shard.terms(slot).weight);
            match room.make(&mut part, Some(slot), wanted, now, out) {
                Step::Leave(errand) => {
                    drop(part);
                    room.go(errand, now, out);
                    part = self.lock(hash);
                }
                Step::Granted => part.shard.end_debt(slot),
                Step::TooHeavy => self.discard(&mut part, slot, RemovalCause::Evicted, out),
            }
        }
    }

    pub fn set_ttl<Q>(&self, hash: KeyHash, key: &Q, ttl: Duration) -> bool
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        let mut now = self.now();
        let mut out = self.departures(&[]);
        let mut part = self.lock(hash);
        let found = self.find_live(&mut part, hash, key, &mut now, &mut out);
        if let Some(slot) = found {
            part.flights.void(hash, key);
            if ttl.is_zero() {
                self.discard(&mut part, slot, RemovalCause::Expired, &mut out);
            } else {
                let idle = self.settings.idle_deadline(&mut now);
                let times = Times {
                    refresh: part.shard.refresh_due(slot),
                    own_ttl: micros(ttl).max(1),
                    ..self.settings.deadlines(now.after(micros(ttl)), idle)
                };
                part.shard.set_times(slot, &times);
                self.expiry.note(self.home(hash), times.due);
            }
        }
        drop(part);
        out.finish();
        found.is_some()
    }
}
