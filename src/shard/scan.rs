//! `Policy::ScanResistant`: a window for new keys, in front of a main queue for proven ones.
//!
//! - A new key enters the *window*. If it is used there, it moves on to the *main* queue when it
//!   reaches the window's end. If not, it is evicted, so a scan passes through the window alone.
//! - The main queue is the shard's ordinary list, run as a clock: an entry that reaches the end
//!   with uses left gives one up and goes round again.
//! - A key that returns after its eviction from the window goes straight to the main queue, but
//!   only if it is more recent than that queue's oldest. That keeps most of a loop resident.
//! - A key that returns just after its eviction shows which queue was a little too short, and the
//!   window's target size moves that way. One that returns later, but that LRU would have kept,
//!   lengthens the window a little. A window of nearly the whole shard behaves as LRU.
//!
//! The rest of the cache meets this in `note_use`, `choose_victim`, `note_eviction` and `admit`.
//! The state is made by the first eviction, so under the other policies it never exists.

use super::history::{Ghost, History};
use super::list::List;
use super::{Shard, Slot, Stamp};
use crate::hash::Fingerprint;

/// The entry's flags: how many uses it has left, and its queue.
const USES: u32 = 0b011;
pub(super) const IN_WINDOW: u32 = 0b100;

const MOST_USES: u32 = 2;
/// Bounds the work of one eviction.
const MOST_MOVES: usize = 64;
/// An epoch ends when a queue has evicted this fraction of the shard's entries.
const EPOCHS_PER_TURNOVER: usize = 16;
/// How many of the window's epochs are dated. Divides 256.
const DATED_EPOCHS: usize = 64;
/// The target is counted in this fraction of an entry.
const UNIT: usize = 32;

#[derive(Clone, Copy, Default)]
struct Epoch {
    number: u8,
    evictions_left: u32,
}

/// In this order, all that an insert writes lies in one cache line.
#[repr(C, align(64))]
pub(super) struct Scan {
    pub window: List,
    pub window_len: usize,
    /// The size that the window should have, in `UNIT`s.
    target: usize,
    /// Of the main queue and of the window.
    epochs: [Epoch; 2],
    history: History,
    /// The stamp of the first victim in each recent epoch of the window.
    dates: [Stamp; DATED_EPOCHS],
}

impl Scan {
    #[cold]
    fn new(entries: usize) -> Box<Self> {
        Box::new(Self {
            window: List::EMPTY,
            window_len: 0,
            target: entries.saturating_mul(UNIT) / 8,
            epochs: Default::default(),
            history: History::new(entries),
            dates: [0; DATED_EPOCHS],
        })
    }

    /// Follows the size of the shard.
    #[inline]
    pub fn fit(&mut self, entries: usize) {
        self.history.fit(entries);
        let (least, most) = (entries / 64, entries - entries / 64);
        self.target = self.target.max(least * UNIT).min(most.saturating_mul(UNIT));
    }

    #[inline]
    fn remember(&mut self, word: u32, stamp: Stamp, entries: usize) {
        let from_window = word & IN_WINDOW != 0;
        let epoch = &mut self.epochs[usize::from(from_window)];
        if epoch.evictions_left == 0 {
            epoch.evictions_left = (entries / EPOCHS_PER_TURNOVER).max(1) as u32;
            epoch.number = epoch.number.wrapping_add(1);
            if from_window {
                self.dates[usize::from(epoch.number) % DATED_EPOCHS] = stamp;
            }
        }
        epoch.evictions_left -= 1;
        let epoch = epoch.number;
        self.history
            .remember(Fingerprint::from_word(word), Ghost { from_window, epoch });
    }

    /// Learns from a returning key. For one that the window evicted, tells about when it was used.
    #[inline]
    fn recall(&mut self, fingerprint: Fingerprint, entries: usize) -> Option<Stamp> {
        let Ghost { from_window, epoch } = self.history.recall(fingerprint)?;
        let present = self.epochs[usize::from(from_window)].number;
        let age = usize::from(present.wrapping_sub(epoch));
        let lru_keeps = self.window_len + age * (entries / EPOCHS_PER_TURNOVER) < entries;
        self.target = match (age < 2, from_window) {
            (true, true) => self.target.saturating_add(UNIT),
            (true, false) => self.target.saturating_sub(UNIT),
            (false, true) if lru_keeps => self.target.saturating_add(2),
            // Distant reuse is of no use to the window.
            (false, _) => self.target.saturating_sub(1),
        };
        let dated = from_window && age < DATED_EPOCHS;
        dated.then(|| self.dates[usize::from(epoch) % DATED_EPOCHS])
    }
}

impl<K, V> Shard<K, V> {
    #[inline]
    pub(super) fn scan(&self) -> Option<&Scan> {
        self.extras.as_ref()?.scan.as_deref()
    }

    #[inline]
    pub(super) fn scan_mut(&mut self) -> Option<&mut Scan> {
        self.extras.as_mut()?.scan.as_deref_mut()
    }

    /// Counts a use, and tells whether the entry is in the window, which is kept in LRU order.
    #[inline]
    pub fn note_use(&mut self, slot: Slot) -> bool {
        let word = &mut self.entries[slot as usize].word;
        if *word & USES < MOST_USES {
            *word += 1;
        }
        *word & IN_WINDOW != 0
    }

    /// The flags that a new entry starts with.
    #[inline(always)]
    pub(super) fn admit(&mut self, fingerprint: Fingerprint) -> u32 {
        match self.scan() {
            Some(_) => self.admit_by_history(fingerprint),
            None => 0,
        }
    }

    #[inline]
    fn admit_by_history(&mut self, fingerprint: Fingerprint) -> u32 {
        let entries = self.len();
        let last_used = self
            .scan_mut()
            .and_then(|scan| scan.recall(fingerprint, entries));
        let beats_main = |used| {
            self.list
                .oldest()
                .is_none_or(|slot| used > self.stamp(slot))
        };
        if last_used.is_some_and(beats_main) {
            0
        } else {
            IN_WINDOW
        }
    }

    /// Starts to fetch what an insert of this key into the full shard will touch.
    #[inline]
    pub fn prefetch_admission(&self, fingerprint: Fingerprint) {
        if let Some(scan) = self.scan() {
            scan.window.prefetch_ends(&self.entries);
            scan.history.prefetch(fingerprint);
        }
    }

    /// The entry to evict, which is not `keep`. `next_stamp` turns the shard's newest stamp into
    /// one for an entry that goes round again.
    #[inline]
    pub fn choose_victim(
        &mut self,
        keep: Option<Slot>,
        next_stamp: impl Fn(Stamp) -> Stamp,
    ) -> Option<Slot> {
        let entries = self.len();
        let scan = &mut self.extras.get_or_insert_default().scan;
        scan.get_or_insert_with(|| Scan::new(entries)).fit(entries);

        let mut moves = 0;
        loop {
            let scan = self.scan()?;
            let (first, second) = if scan.window_len >= (scan.target / UNIT).max(1) {
                (scan.window, self.list)
            } else {
                (self.list, scan.window)
            };
            let oldest = |queue: List| queue.oldest_but(&self.entries, keep);
            let slot = oldest(first).or_else(|| oldest(second))?;

            let word = self.entries[slot as usize].word;
            if word & USES == 0 || moves == MOST_MOVES {
                return Some(slot);
            }
            self.advance_to(next_stamp(self.newest));
            self.unlink(slot);
            self.entries[slot as usize].word = if word & IN_WINDOW != 0 {
                Fingerprint::from_word(word).word()
            } else {
                word - 1
            };
            self.link(slot);
            moves += 1;
        }
    }

    /// Remembers an entry that is about to be evicted.
    #[inline]
    pub fn note_eviction(&mut self, slot: Slot) {
        let (word, stamp) = (self.entries[slot as usize].word, self.stamp(slot));
        let entries = self.len();
        if let Some(scan) = self.scan_mut() {
            scan.remember(word, stamp, entries);
        }
    }
}
