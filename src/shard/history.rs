//! What `Policy::ScanResistant` remembers of evicted keys: a lossy table of 4-byte ghosts.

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

#[derive(Default)]
pub(super) struct History {
    sets: Box<[Set]>,
}

/// The low bits, since the high ones choose the set.
fn name(fingerprint: Fingerprint) -> u32 {
    ((fingerprint.word() >> 3) & 0x7F_FFFF).max(1)
}

impl History {
    /// Starts afresh if the shard has doubled or halved since the table was made.
    #[inline]
    pub fn fit(&mut self, entries: usize) {
        let sets = (entries * GHOSTS_PER_ENTRY).div_ceil(WAYS).max(2);
        if sets > self.sets.len() * 2 || sets * 2 < self.sets.len() {
            self.sets = vec![Set::default(); sets].into();
        }
    }

    fn set(&mut self, fingerprint: Fingerprint) -> &mut [u32; WAYS] {
        &mut self.sets[fingerprint.place(self.sets.len())].0
    }

    pub fn remember(&mut self, fingerprint: Fingerprint, ghost: Ghost) {
        let mut cell =
            (name(fingerprint) << 9) + (u32::from(ghost.from_window) << 8) + u32::from(ghost.epoch);
        // Each ghost moves one way back, up to the first gap or off the end.
        for way in self.set(fingerprint) {
            cell = std::mem::replace(way, cell);
            if cell == 0 {
                break;
            }
        }
    }

    pub fn recall(&mut self, fingerprint: Fingerprint) -> Option<Ghost> {
        let mut ways = self.set(fingerprint).iter_mut();
        let cell = std::mem::take(ways.find(|cell| **cell >> 9 == name(fingerprint))?);
        Some(Ghost {
            from_window: cell & (1 << 8) != 0,
            epoch: cell as u8,
        })
    }
}
