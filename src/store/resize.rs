//! Evicting down to a lowered limit.

use super::Store;
use super::departures::{Departures, Trap};
use super::room::{Room, Step};
use crate::shard::Charge;
use crate::time::Now;

impl<K, V> Store<K, V> {
    /// Sets the limit, and evicts the least recent entries until the cache is within it.
    pub fn resize(&self, limit: usize) {
        /// Victims are reported in batches, so that a large cut needs no large buffer.
        const BATCH: u64 = 256;
        let mut trap = Trap::default();
        let mut now = self.now();
        let resize = self.budget.begin_resize(limit);
        let mut done = false;
        while !done {
            let mut out = self.departures(&[]);
            done = self.shed(BATCH, &mut now, &mut out);
            trap.run(|| out.finish());
        }
        drop(resize);
        trap.resume();
    }

    /// Evicts until the cache is within its limit, or gives up after about `most` victims.
    pub(super) fn shed(&self, most: u64, now: &mut Now, out: &mut Departures<K, V>) -> bool {
        let mut room = Room::new(self, 0, true);
        while room.evictions() < most {
            let step = room.make(&mut self.parts[0].lock(), None, Charge::NONE, now, out);
            match step {
                Step::Leave(errand) => room.go(errand, now, out),
                _ => return true,
            }
        }
        false
    }
}
