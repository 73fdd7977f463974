//! Looking an entry up, and what a hit does to it.

use std::borrow::Borrow;
use std::time::Duration;

use super::departures::Departures;
use super::part::Part;
use super::{Guard, Store};
use crate::hash::KeyHash;
use crate::shard::{Birth, Shard, Slot, Stamp};
use crate::time::{NEVER, Now, system_time};
use crate::types::{Metadata, RemovalCause};

/// What a look-up does besides finding. Each removes the entry if it is dead.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Lookup {
    /// A use, counted as a hit or a miss.
    Get,
    /// The quick first try of a loading call. It leaves a miss, and an entry that is due for a
    /// reload, to `begin_load`.
    Load,
    /// A use that always makes the entry the most recent, and is not counted.
    Touch,
    /// Neither a use nor counted.
    Probe,
}

enum Found {
    Fresh,
    Stale,
    Dead,
}

impl<K, V> Store<K, V> {
    #[inline(always)]
    pub fn read<Q, R>(
        &self,
        hash: KeyHash,
        key: &Q,
        lookup: Lookup,
        view: impl FnOnce(&V) -> R,
    ) -> Option<R>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        let mut part = self.lock(hash);
        // A hit mostly waits for memory. The fewer its instructions, the more of those waits overlap.
        if matches!(lookup, Lookup::Get | Lookup::Load)
            && part.shard.is_plain()
            && let Some(slot) = part.shard.guess(hash.fingerprint(), key)
        {
            // Read before anything is written, the entry needs no second bounds check.
            let stamp = part.shard.stamp(slot);
            let seen = view(part.shard.value(slot));
            self.hit(&mut part, slot, stamp);
            return Some(seen);
        }
        self.search(hash, key, lookup, view, part)
    }

    /// The guard is the last parameter so that it is dropped before `view`.
    #[inline(never)]
    fn search<Q, R>(
        &self,
        hash: KeyHash,
        key: &Q,
        lookup: Lookup,
        view: impl FnOnce(&V) -> R,
        mut part: Guard<K, V>,
    ) -> Option<R>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        let Some(slot) = part.find(hash, key) else {
            part.count(|stats| stats.misses += u64::from(lookup == Lookup::Get));
            return None;
        };
        match self.use_entry(&mut part, slot, lookup) {
            Found::Fresh => Some(view(part.shard.value(slot))),
            Found::Stale => None,
            Found::Dead => {
                self.expire(part, slot);
                None
            }
        }
    }

    #[inline(always)]
    fn use_entry(&self, part: &mut Part<K, V>, slot: Slot, lookup: Lookup) -> Found {
        let mut now = self.now();
        if part.is_dead(slot, &mut now) {
            part.count(|stats| stats.misses += u64::from(lookup == Lookup::Get));
            return Found::Dead;
        }
        if lookup == Lookup::Load && now.reached(part.shard.refresh_due(slot)) {
            return Found::Stale;
        }
        match lookup {
            Lookup::Get | Lookup::Load => self.hit(part, slot, part.shard.stamp(slot)),
            Lookup::Touch => self.touch(part, slot),
            Lookup::Probe => return Found::Fresh,
        }
        self.restart_idle(part, slot, &mut now);
        Found::Fresh
    }

    #[cold]
    fn expire(&self, mut part: Guard<K, V>, slot: Slot) {
        let mut out = self.departures(&[]);
        self.discard(&mut part, slot, RemovalCause::Expired, &mut out);
        drop(part);
        out.finish();
    }

    #[inline]
    pub(super) fn restart_idle(&self, part: &mut Part<K, V>, slot: Slot, now: &mut Now) {
        if self.settings.config.time_to_idle.is_some() {
            // Never earlier than before, so the hints in `Expiry` stay true.
            let deadline = self.settings.idle_deadline(now).max(part.shard.due(slot));
            part.shard.postpone(slot, deadline);
        }
    }

    #[inline(always)]
    pub(super) fn hit(&self, part: &mut Part<K, V>, slot: Slot, stamp: Stamp) {
        let entries = self.budget.rough_entries();
        if self.order.defers_hits(entries) {
            let moves = !self.order.is_young(stamp, self.order.present(), entries);
            if part.shard.defer(slot, moves) {
                self.apply_deferred(part);
            }
        } else if !self.resists_scans() || part.shard.note_use(slot) {
            self.hit_at_once(&mut part.shard, slot, stamp, entries);
        }
        part.count(|stats| stats.hits += 1);
    }

    #[inline(never)]
    fn hit_at_once(&self, shard: &mut Shard<K, V>, slot: Slot, stamp: Stamp, entries: usize) {
        let (newest, slack) = (shard.newest_stamp(), self.order.slack(entries));
        if slack == 0 || stamp + slack < self.order.present_for(newest) {
            let stamp = self.order.stamp(newest, slack);
            if self.resists_scans() {
                shard.touch(slot, stamp);
            } else {
                shard.renew(slot, stamp);
            }
        }
    }

    /// To be called before the ends of the shard's order are read.
    #[inline]
    pub(super) fn settle_order(&self, part: &mut Part<K, V>) {
        self.apply_deferred(part);
        part.shard.sort();
    }

    /// To be called before the shard's stamps are read.
    #[inline(never)]
    pub(super) fn apply_deferred(&self, part: &mut Part<K, V>) {
        let slack = self.slack();
        part.shard
            .apply_deferred(|newest| self.order.stamp(newest, slack));
    }

    /// Makes the entry the most recent.
    #[inline]
    pub(super) fn touch(&self, part: &mut Part<K, V>, slot: Slot) {
        if self.resists_scans() {
            part.shard.note_use(slot);
        }
        let stamp = self.stamp(part);
        part.shard.touch(slot, stamp);
    }

    /// The key's entry if it is alive. A dead one is removed.
    #[inline]
    pub(super) fn find_live<Q>(
        &self,
        part: &mut Part<K, V>,
        hash: KeyHash,
        key: &Q,
        now: &mut Now,
        out: &mut Departures<K, V>,
    ) -> Option<Slot>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        let slot = part.find(hash, key)?;
        if part.is_dead(slot, now) {
            self.discard(part, slot, RemovalCause::Expired, out);
            return None;
        }
        Some(slot)
    }

    /// Looks at a live entry and changes nothing.
    pub fn peek<Q, R>(
        &self,
        hash: KeyHash,
        key: &Q,
        view: impl FnOnce(&Shard<K, V>, Slot, &mut Now) -> R,
    ) -> Option<R>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        let mut now = self.now();
        let part = self.lock(hash);
        let slot = part.find(hash, key)?;
        (!part.is_dead(slot, &mut now)).then(|| view(&part.shard, slot, &mut now))
    }

    pub fn metadata<Q>(&self, hash: KeyHash, key: &Q) -> Option<Metadata>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        self.peek(hash, key, |shard, slot, now| {
            let terms = shard.terms(slot);
            let due = terms.times.due;
            Metadata {
                weight: terms.weight,
                time_left: (due != NEVER)
                    .then(|| Duration::from_micros(due.saturating_sub(now.get()))),
                inserted_at: (terms.birth != Birth::UNTRACKED)
                    .then(|| system_time(terms.birth.date)),
            }
        })
    }
}
