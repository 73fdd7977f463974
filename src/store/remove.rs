//! Removing entries on request: by key, by age, by predicate, the dead, or all.

use std::borrow::Borrow;
use std::mem;

use super::Store;
use super::departures::{Departures, Trap};
use super::part::Part;
use crate::hash::KeyHash;
use crate::shard::{End, Shard, Slot};
use crate::types::RemovalCause::{self, Cleared, Expired, Removed};

impl<K, V> Store<K, V> {
    /// Removes an entry and frees its room. That happens under the shard's lock, so that whoever
    /// finds the entry gone also finds the room. Other entries may change their slots.
    pub(super) fn discard(
        &self,
        part: &mut Part<K, V>,
        slot: Slot,
        cause: RemovalCause,
        out: &mut Departures<K, V>,
    ) {
        self.budget.release(part.take(slot, cause, out));
        part.shard.shrink();
    }

    /// The entry, if it was alive, comes back from the departures.
    pub fn remove<Q>(&self, hash: KeyHash, key: &Q) -> Departures<'_, K, V>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        let mut out = self.departures(&[Removed]);
        let mut part = self.lock(hash);
        part.flights.void(hash, key);
        if let Some(slot) = self.find_live(&mut part, hash, key, &mut self.now(), &mut out) {
            self.discard(&mut part, slot, Removed, &mut out);
        }
        out
    }

    pub fn pop(&self, end: End) -> Option<(K, V)>
    where
        K: Eq,
    {
        // Or each call would have to walk past the same dead entries.
        self.purge_expired();
        let mut out = self.departures(&[Removed]);
        self.at_end(end, |home, part, slot| {
            let hash = KeyHash::of_stored(home, part.shard.fingerprint(slot));
            part.flights.void(hash, part.shard.pair(slot).0);
            self.discard(part, slot, Removed, &mut out);
        });
        out.finish_with_entry()
    }

    pub fn retain(&self, mut keep: impl FnMut(&K, &V) -> bool) {
        for part in &self.parts {
            let mut now = self.now();
            let mut out = self.departures(&[]);
            let mut part = part.lock();
            let inside = self.inside();
            part.flights.void_all();
            for slot in Vec::from_iter(part.shard.slots()) {
                let cause = part.cause(slot, Removed, &mut now);
                let (key, value) = part.shard.pair(slot);
                if cause == Expired || !keep(key, value) {
                    self.budget.release(part.take(slot, cause, &mut out));
                }
            }
            part.shard.shrink();
            drop((inside, part));
            out.finish();
        }
    }

    pub fn purge_expired(&self) -> usize {
        /// How many entries are removed before other threads get the lock.
        const BATCH: usize = 256;
        let mut now = self.now();
        let mut purged = 0;
        if !now.reached(self.expiry.floor()) {
            return 0;
        }
        while let Some(shard) = self.expiry.suspect(0, now.get()) {
            let mut out = self.departures(&[]);
            let mut part = self.parts[shard].lock();
            for _ in 0..BATCH {
                let Some(slot) = part.first_dead(&mut now) else {
                    break;
                };
                self.discard(&mut part, slot, Expired, &mut out);
                purged += 1;
            }
            self.expiry.raise(shard, part.shard.first_due());
            drop(part);
            out.finish();
        }
        purged
    }

    /// Empties each shard in constant time, and voids its loads.
    pub(super) fn take_all(&self) -> Vec<Shard<K, V>> {
        let take = |part: &mut Part<K, V>| {
            self.apply_deferred(part);
            part.flights.void_all();
            self.budget.release(part.shard.total_charge());
            part.shard.take()
        };
        self.parts
            .iter()
            .map(|part| take(&mut part.lock()))
            .filter(|shard| shard.len() > 0)
            .collect()
    }

    pub fn clear(&self) {
        self.report_cleared(self.take_all(), false);
    }

    pub fn drain(&self) -> Vec<(K, V)> {
        self.report_cleared(self.take_all(), true)
    }

    /// Reports what `take_all` took. With `keep`, returns the live entries, least recent first.
    pub(super) fn report_cleared(&self, shards: Vec<Shard<K, V>>, keep: bool) -> Vec<(K, V)> {
        let listener = self.settings.listener.as_ref();
        let mut trap = Trap::default();
        let mut now = self.now();
        let mut kept = Vec::new();
        let mut expired = 0;
        let matters = keep || listener.is_some() || mem::needs_drop::<(K, V)>();
        let shards = shards
            .into_iter()
            .filter(|shard| matters || !shard.is_plain());
        for (entry, due) in shards.flat_map(Shard::into_entries) {
            let mut cause = Cleared;
            trap.run(|| cause = if now.reached(due) { Expired } else { Cleared });
            expired += u64::from(cause == Expired);
            if let Some(listener) = listener {
                trap.run(|| listener(&entry.key, &entry.value, cause));
            }
            if keep && cause == Cleared {
                kept.push(entry);
            } else {
                trap.dispose(entry.key, entry.value);
            }
        }
        if expired > 0 {
            self.parts[0]
                .lock()
                .count(|stats| stats.expirations += expired);
        }
        if trap.is_sprung() {
            kept.drain(..)
                .for_each(|entry| trap.dispose(entry.key, entry.value));
        }
        trap.resume();
        kept.sort_by_key(|entry| entry.stamp);
        kept.into_iter()
            .map(|entry| (entry.key, entry.value))
            .collect()
    }

    /// Drops every entry unreported, although a sweep or a reload may still hold the store.
    pub fn close(&self) {
        let mut trap = Trap::default();
        let shards = self.take_all();
        if mem::needs_drop::<(K, V)>() {
            for (entry, _) in shards.into_iter().flat_map(Shard::into_entries) {
                trap.dispose(entry.key, entry.value);
            }
        }
        if !std::thread::panicking() {
            trap.resume();
        }
    }
}
