//! A hash table from fingerprints to slots, in which a look-up usually reads one cache line.
//!
//! A bucket holds twelve slots with a tag byte each. An entry whose bucket is full goes to the
//! next one, and the buckets that it passed count it. So a search stops at the first bucket that
//! nothing has passed, and a removal leaves no tombstone that would force a rebuild later.

use super::entry::Slot;
use crate::hash::Fingerprint;

const LANES: usize = 12;
/// Entries to a bucket when the slab is full.
const LOAD: usize = 8;
const ONES: u64 = 0x0101_0101_0101_0101;

#[derive(Clone, Default)]
#[repr(C, align(64))]
struct Bucket {
    /// Bytes 0 to 11 are tags, 0 for a vacant lane. Bytes 12 to 15 count the entries that passed
    /// this bucket, in four classes by tag; a count that reaches 255 stays there.
    bytes: [u64; 2],
    slots: [Slot; LANES],
}

/// A set of lanes: lane `i` is bit `8 * i` below 8, and bit `8 * (i - 8) + 4` from there on.
struct Lanes(u64);

impl Iterator for Lanes {
    type Item = usize;

    #[inline]
    fn next(&mut self) -> Option<usize> {
        if self.0 == 0 {
            return None;
        }
        let bit = self.0.trailing_zeros() as usize;
        self.0 &= self.0 - 1;
        Some(bit / 8 + (bit & 4) * 2)
    }
}

/// The top bit of each byte that is zero.
#[inline]
fn zero_bytes(word: u64) -> u64 {
    const LOW: u64 = ONES * 0x7F;
    !(((word & LOW) + LOW) | word | LOW)
}

impl Bucket {
    #[inline]
    fn lanes_tagged(&self, tag: u8) -> Lanes {
        let pattern = ONES * u64::from(tag);
        let low = zero_bytes(self.bytes[0] ^ pattern);
        let high = zero_bytes(self.bytes[1] ^ pattern) as u32;
        Lanes((low >> 7) | u64::from(high >> 3))
    }

    /// Sets the tag of a vacant lane, or clears that of a lane which has it.
    #[inline]
    fn flip_tag(&mut self, lane: usize, tag: u8) {
        self.bytes[lane / 8 % 2] ^= u64::from(tag) << (lane % 8 * 8);
    }

    #[inline]
    fn count_shift(tag: u8) -> u8 {
        32 + tag % 4 * 8
    }

    #[inline]
    fn passed(&self, tag: u8) -> u8 {
        (self.bytes[1] >> Self::count_shift(tag)) as u8
    }

    #[inline]
    fn count_passing(&mut self, tag: u8, change: i64) {
        if self.passed(tag) != u8::MAX {
            self.bytes[1] = self.bytes[1].wrapping_add_signed(change << Self::count_shift(tag));
        }
    }
}

#[derive(Default)]
pub(super) struct Index {
    buckets: Box<[Bucket]>,
}

impl Index {
    pub fn with_capacity(entries: usize) -> Self {
        Self {
            buckets: vec![Bucket::default(); entries.div_ceil(LOAD)].into(),
        }
    }

    #[inline]
    fn after(&self, bucket: usize) -> usize {
        if bucket + 1 == self.buckets.len() {
            0
        } else {
            bucket + 1
        }
    }

    /// The first slot filed under `fingerprint` that `accept` takes.
    #[inline(always)]
    pub fn find(
        &self,
        fingerprint: Fingerprint,
        mut accept: impl FnMut(Slot) -> bool,
    ) -> Option<Slot> {
        let tag = fingerprint.tag();
        let home = fingerprint.place(self.buckets.len());
        let mut at = home;
        loop {
            let bucket = self.buckets.get(at)?;
            for lane in bucket.lanes_tagged(tag) {
                if accept(bucket.slots[lane]) {
                    return Some(bucket.slots[lane]);
                }
            }
            if bucket.passed(tag) == 0 {
                return None;
            }
            at = self.after(at);
            if at == home {
                return None;
            }
        }
    }

    /// The table must hold fewer entries than its capacity.
    #[inline]
    pub fn insert(&mut self, fingerprint: Fingerprint, slot: Slot) {
        let tag = fingerprint.tag();
        let mut at = fingerprint.place(self.buckets.len());
        loop {
            let bucket = &mut self.buckets[at];
            if let Some(lane) = bucket.lanes_tagged(0).next() {
                bucket.flip_tag(lane, tag);
                bucket.slots[lane] = slot;
                return;
            }
            bucket.count_passing(tag, 1);
            at = self.after(at);
        }
    }

    /// The slot must be filed under `fingerprint`.
    #[inline]
    pub fn remove(&mut self, fingerprint: Fingerprint, slot: Slot) {
        let tag = fingerprint.tag();
        let mut at = fingerprint.place(self.buckets.len());
        loop {
            let bucket = &mut self.buckets[at];
            if let Some(lane) = bucket.lanes_tagged(tag).find(|&l| bucket.slots[l] == slot) {
                bucket.flip_tag(lane, tag);
                return;
            }
            bucket.count_passing(tag, -1);
            at = self.after(at);
        }
    }

    /// Panics unless exactly these entries are filed, in slot order, and every count is right.
    #[cfg(feature = "_invariants")]
    pub fn check(&self, fingerprints: impl ExactSizeIterator<Item = Fingerprint>) {
        let vacant = self.buckets.iter().flat_map(|b| b.lanes_tagged(0)).count();
        assert_eq!(self.buckets.len() * LANES - vacant, fingerprints.len());
        let mut emptied = Self {
            buckets: self.buckets.clone(),
        };
        for (slot, fingerprint) in (0..).zip(fingerprints) {
            assert_eq!(self.find(fingerprint, |s| s == slot), Some(slot));
            emptied.remove(fingerprint, slot);
        }
        for bucket in &emptied.buckets {
            assert!((0..4).all(|class| matches!(bucket.passed(class), 0 | u8::MAX)));
        }
    }
}
