//! What `Policy::ScanResistant` remembers of evicted keys: a lossy table of 4-byte ghosts.

use super::cpu::prefetch;
use crate::hash::Fingerprint;

const WAYS: usize = 8;
const GHOSTS_PER_ENTRY: usize = 2;

/// A key that was evicted: from which queue, and in which of that queue's epochs.
#[derive(Clone, Copy)]
pub(super) struct Ghost {
    pub from_window: bool,
    pub epoch: u8,
}

/// Newest first. A cell is 23 bits of fingerprint, the queue and the epoch, or 0.
#[derive(Clone, Copy, Default)]
#[repr(align(32))]
struct Set([u32; WAYS]);

pub(super) struct History {
    sets: Box<[Set]>,
    /// The latest ghost's set and cell. It is filed with the next, when its set has been fetched.
    pending: (u32, u32),
}

/// The low bits, since the high ones choose the set.
#[inline]
fn name(fingerprint: Fingerprint) -> u32 {
    ((fingerprint.word() >> 3) & 0x7F_FFFF).max(1)
}

#[inline]
fn sets_for(entries: usize) -> usize {
    (entries * GHOSTS_PER_ENTRY).div_ceil(WAYS).max(2)
}

impl History {
    #[cold]
    pub fn new(entries: usize) -> Self {
        Self {
            sets: vec![Set::default(); sets_for(entries)].into(),
            pending: (0, 0),
        }
    }

    /// Starts afresh if the shard has doubled or halved since the table was made.
    #[inline]
    pub fn fit(&mut self, entries: usize) {
        let sets = sets_for(entries);
        if sets > self.sets.len() * 2 || sets * 2 < self.sets.len() {
            *self = Self::new(entries);
        }
    }

    #[inline]
    fn place(&self, fingerprint: Fingerprint) -> usize {
        fingerprint.place(self.sets.len())
    }

    /// Starts to fetch the sets for a `remember` and for a `recall` of this key.
    #[inline]
    pub fn prefetch(&self, fingerprint: Fingerprint) {
        prefetch(self.sets.get(self.pending.0 as usize));
        prefetch(self.sets.get(self.place(fingerprint)));
    }

    #[inline]
    pub fn remember(&mut self, fingerprint: Fingerprint, ghost: Ghost) {
        let cell =
            (name(fingerprint) << 9) + (u32::from(ghost.from_window) << 8) + u32::from(ghost.epoch);
        let next = (self.place(fingerprint) as u32, cell);
        let (set, mut cell) = std::mem::replace(&mut self.pending, next);
        // Each ghost moves one way back, up to the first gap or off the end.
        for way in &mut self.sets[set as usize].0 {
            cell = std::mem::replace(way, cell);
            if cell == 0 {
                break;
            }
        }
    }

    #[inline]
    pub fn recall(&mut self, fingerprint: Fingerprint) -> Option<Ghost> {
        let mut ways = self.sets[self.place(fingerprint)].0.iter_mut();
        let cell = std::mem::take(ways.find(|cell| **cell >> 9 == name(fingerprint))?);
        Some(Ghost {
            from_window: cell & (1 << 8) != 0,
            epoch: cell as u8,
        })
    }
}
