//! Storing a value: claim room first, then store, so that the old value stays until the swap.

use std::mem;

use super::departures::Departures;
use super::part::Part;
use super::room::{Room, Step};
use super::{Guard, Store};
use crate::flight::Ticket;
use crate::hash::KeyHash;
use crate::shard::{Birth, Charge, Slot, Taken, Terms};
use crate::sync::Relaxed;
use crate::time::Now;
use crate::types::{Options, RefusalReason, Refused, RemovalCause};

/// A key and value on their way in.
pub(crate) struct Write<K, V> {
    pub hash: KeyHash,
    pub key: K,
    pub value: V,
    /// `None` for a zero TTL.
    pub terms: Option<Terms>,
}

/// Who writes.
pub(crate) enum Writer<'a, V> {
    Caller,
    /// Fills the cache in a given order, of which exactly the last entries must stay.
    Bulk,
    /// Stores nothing if the load has been voided.
    Load(&'a Ticket<V>),
}

/// The causes under which a write hands back the key's old value.
pub(crate) const OLD_VALUE: &[RemovalCause] = &[RemovalCause::Replaced, RemovalCause::Removed];

impl<K, V> Store<K, V> {
    /// Runs the user's weigher and `expire_after`.
    #[inline(always)]
    pub fn terms(&self, key: &K, value: &V, options: Options, now: &mut Now) -> Option<Terms> {
        if self.plain && options == Options::new() {
            return Some(Terms::PLAIN);
        }
        let mut terms = self.settings.terms(key, value, options, now)?;
        if self.settings.config.track_insertion {
            terms.birth = Birth {
                // Relaxed: the counter's own order of changes is the order of insertion.
                rank: self.births.fetch_add(1, Relaxed),
                date: self.settings.time.date(),
            };
        }
        Some(terms)
    }

    #[inline]
    pub fn prepare(
        &self,
        hash: KeyHash,
        key: K,
        value: V,
        options: Options,
        now: &mut Now,
    ) -> Write<K, V> {
        let terms = self.terms(&key, &value, options, now);
        Write {
            hash,
            key,
            value,
            terms,
        }
    }

    #[inline]
    pub(super) fn set_terms(&self, home: usize, part: &mut Part<K, V>, slot: Slot, terms: &Terms) {
        part.shard.set_terms(slot, terms);
        self.expiry.note(home, terms.times.due);
    }

    /// Gives an entry new terms. Its key keeps its place in the order of insertion.
    #[inline]
    pub(super) fn renew_terms(
        &self,
        home: usize,
        part: &mut Part<K, V>,
        slot: Slot,
        mut terms: Terms,
    ) {
        if self.settings.config.track_insertion {
            terms.birth = part.shard.terms(slot).birth;
        }
        self.set_terms(home, part, slot, &terms);
    }

    /// Adds an entry to the shard, with plain terms and no regard for the budget.
    #[inline(always)]
    pub(super) fn push(&self, part: &mut Part<K, V>, hash: KeyHash, key: K, value: V) -> Slot {
        if part.shard.is_full() {
            part.shard.grow(self.expected_entries());
        }
        let stamp = self.stamp(part);
        let slot = part.shard.push(hash.fingerprint(), key, value, stamp);
        if part.hint > stamp {
            part.hint = stamp;
            self.order.publish(self.home(hash), stamp);
        }
        slot
    }

    /// The most entries that a shard is likely to hold: its share, plus four standard deviations.
    fn expected_entries(&self) -> usize {
        let share = self.budget.entries_at_limit() / self.parts.len();
        match self.parts.len() {
            1 => share,
            _ => share + 4 * share.isqrt() + 4,
        }
    }

    /// Under limit 0 no write is ever stored, so it falls to a refused one to evict.
    pub(super) fn after_refusal(&self, now: &mut Now, out: &mut Departures<K, V>) {
        if self.budget.limit() == 0 {
            self.shed(u64::MAX, now, out);
        }
    }

    /// Lets a shard that would have to grow drop a dead entry instead. Otherwise a cache that
    /// never reaches its limit would keep the dead for ever.
    #[inline]
    fn spare_growth(&self, part: &mut Part<K, V>, now: &mut Now, out: &mut Departures<K, V>) {
        const FROM: usize = 64;
        if part.shard.is_full()
            && part.shard.len() >= FROM
            && let Some(dead) = part.first_dead(now)
        {
            self.discard(part, dead, RemovalCause::Expired, out);
        }
    }
}

impl<K: Eq, V> Store<K, V> {
    #[inline(always)]
    pub fn insert(&self, hash: KeyHash, key: K, value: V, options: Options) -> Option<V> {
        if self.plain && options == Options::new() {
            let write = Write {
                hash,
                key,
                value,
                terms: Some(Terms::PLAIN),
            };
            self.insert_prepared(write, &mut self.now())
        } else {
            self.insert_on_terms(hash, key, value, options)
        }
    }

    #[inline(never)]
    fn insert_on_terms(&self, hash: KeyHash, key: K, value: V, options: Options) -> Option<V> {
        let now = &mut self.now();
        self.insert_prepared(self.prepare(hash, key, value, options, now), now)
    }

    /// Takes a short cut for the usual insert into a full cache, and leaves the rest to `write`.
    #[inline(always)]
    fn insert_prepared(&self, write: Write<K, V>, now: &mut Now) -> Option<V> {
        let hash = write.hash;
        let mut part = self.lock(hash);
        part.shard.prefetch_insert(hash.fingerprint());
        if let Some(terms) = write.terms
            && part.find(hash, &write.key).is_none()
            && let Some(victim) = self.even_swap(&mut part, terms.weight, now)
        {
            let home = self.home(hash);
            let taken = self.oust(home, &mut part, victim, RemovalCause::Evicted);
            let slot = self.push(&mut part, hash, write.key, write.value);
            self.set_terms(home, &mut part, slot, &terms);
            part.shard.prefetch_victim();
            drop(part);
            let mut out = self.departures(&[]);
            out.push(taken, RemovalCause::Evicted);
            out.finish();
            return None;
        }
        self.insert_locked(write, now, part)
    }

    /// The victim that `Room` would choose, if it is in this shard and weighs the same as the new
    /// entry, so that the swap leaves the budget as it is.
    #[inline(always)]
    fn even_swap(&self, part: &mut Part<K, V>, weight: usize, now: &mut Now) -> Option<Slot> {
        // In this order: whoever learns that the dead are gone must then see the room they left.
        let first_due = self.expiry.floor();
        let must_evict = self.budget.is_full() && weight != 0;
        if !must_evict || !part.flights.is_empty() || now.reached(first_due) {
            return None;
        }
        let victim = if self.resists_scans() {
            self.even_policy_victim(part)
        } else {
            part.shard.sort();
            part.shard.oldest().filter(|&slot| {
                self.order.is_old(part.shard.stamp(slot), self.slack())
                    && !part.shard.may_be_deferred(slot)
            })
        };
        victim.filter(|&slot| part.shard.charge(slot) == Charge::one(weight))
    }

    #[inline(never)]
    fn even_policy_victim(&self, part: &mut Part<K, V>) -> Option<Slot> {
        if self.is_underfull(part) {
            return None;
        }
        self.policy_victim(part, None)
    }

    #[inline(never)]
    fn insert_locked<'a>(
        &'a self,
        write: Write<K, V>,
        now: &mut Now,
        part: Guard<'a, K, V>,
    ) -> Option<V> {
        let mut out = self.departures(OLD_VALUE);
        drop(self.write_locked(write, Writer::Caller, now, &mut out, part));
        out.finish_with_value()
    }

    pub fn write(
        &self,
        write: Write<K, V>,
        writer: Writer<V>,
        now: &mut Now,
        out: &mut Departures<K, V>,
    ) -> Result<(), Refused<K, V>> {
        let part = self.lock(write.hash);
        self.write_locked(write, writer, now, out, part)
    }

    /// The guard is the last parameter so that it is dropped before the key and value.
    fn write_locked<'a>(
        &'a self,
        write: Write<K, V>,
        writer: Writer<V>,
        now: &mut Now,
        out: &mut Departures<K, V>,
        mut part: Guard<'a, K, V>,
    ) -> Result<(), Refused<K, V>> {
        let (hash, home) = (write.hash, self.home(write.hash));
        let mut room = Room::new(self, home, matches!(writer, Writer::Bulk));
        let (step, found) = loop {
            match writer {
                Writer::Load(ticket) if !part.flights.is_valid(ticket) => return Ok(()),
                Writer::Load(_) => {}
                _ => part.flights.void(hash, &write.key),
            }
            let found = self.find_live(&mut part, hash, &write.key, now, out);
            let Some(terms) = &write.terms else {
                break (Step::TooHeavy, found);
            };
            match found {
                Some(slot) => self.touch(&mut part, slot),
                None => self.spare_growth(&mut part, now, out),
            }
            match room.make(&mut part, found, Charge::one(terms.weight), now, out) {
                Step::Leave(errand) => {
                    drop(part);
                    room.go(errand, now, out);
                    part = self.lock(hash);
                }
                step => break (step, found),
            }
        };
        if let Writer::Load(ticket) = writer {
            part.flights.void_ticket(ticket);
        }

        let Write {
            key, value, terms, ..
        } = write;
        match (step, found, terms) {
            (Step::Granted, Some(slot), Some(terms)) => {
                self.replace(&mut part, slot, key, value, out);
                self.renew_terms(home, &mut part, slot, terms);
            }
            (Step::Granted, None, Some(terms)) => {
                let slot = self.push(&mut part, hash, key, value);
                self.set_terms(home, &mut part, slot, &terms);
            }
            _ => {
                if let Some(slot) = found {
                    self.discard(&mut part, slot, RemovalCause::Removed, out);
                }
                drop((part, room));
                let reason = terms.map_or(RefusalReason::ZeroTtl, |_| RefusalReason::TooHeavy);
                let refused = Refused { key, value, reason };
                self.after_refusal(now, out);
                return Err(refused);
            }
        }
        Ok(())
    }

    /// Swaps the value. The stored key stays, and the new one leaves with the old value.
    #[inline]
    pub(super) fn replace(
        &self,
        part: &mut Part<K, V>,
        slot: Slot,
        key: K,
        value: V,
        out: &mut Departures<K, V>,
    ) {
        let old = Taken {
            key,
            value: mem::replace(part.shard.value_mut(slot), value),
            stamp: 0,
        };
        out.push(old, RemovalCause::Replaced);
    }
}
