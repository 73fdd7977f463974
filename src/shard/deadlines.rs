//! The deadline of each slot, under a tree of minima that leads straight to the earliest.
//!
//! A node is one cache line of eight deadlines, each the minimum of a node on the level below.
//! That takes about 9 bytes an entry and no links, is exact for any mix of TTLs, and never
//! cascades. A change climbs only while it changes a minimum, so it usually touches one line.

use super::entry::Slot;
use crate::time::{Micros, NEVER};

const FAN: usize = 8;

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Node([Micros; FAN]);

impl Node {
    fn of(deadlines: impl Iterator<Item = Micros>) -> Self {
        let mut node = Self([NEVER; FAN]);
        for (cell, deadline) in node.0.iter_mut().zip(deadlines) {
            *cell = deadline;
        }
        node
    }

    #[inline]
    fn earliest(&self) -> Micros {
        self.0.into_iter().fold(NEVER, Micros::min)
    }
}

/// Takes no memory until a slot has a deadline. Vacant slots hold `NEVER`.
#[derive(Default)]
pub(super) struct Deadlines {
    leaves: Box<[Node]>,
    /// From the level above the leaves up to a level of one node.
    levels: Box<[Box<[Node]>]>,
}

impl Deadlines {
    #[inline]
    pub fn get(&self, slot: Slot) -> Micros {
        let slot = slot as usize;
        let leaf = self.leaves.get(slot / FAN);
        leaf.map_or(NEVER, |leaf| leaf.0[slot % FAN])
    }

    #[inline]
    pub fn set(&mut self, slot: Slot, deadline: Micros, capacity: usize) {
        if self.leaves.is_empty() {
            if deadline == NEVER {
                return;
            }
            self.rebuild(capacity);
        }
        let (mut at, mut value) = (slot as usize, deadline);
        for level in std::iter::once(&mut self.leaves).chain(&mut self.levels) {
            let node = &mut level[at / FAN];
            if node.0[at % FAN] == value {
                return;
            }
            let before = node.earliest();
            node.0[at % FAN] = value;
            value = node.earliest();
            if value == before {
                return;
            }
            at /= FAN;
        }
    }

    /// The slot that dies first, and when.
    pub fn earliest(&self) -> Option<(Slot, Micros)> {
        let top = self.levels.last().unwrap_or(&self.leaves).first()?;
        let deadline = top.earliest();
        if deadline == NEVER {
            return None;
        }
        let mut at = 0;
        for level in self.levels.iter().rev().chain([&self.leaves]) {
            at = at * FAN + level[at].0.iter().position(|&d| d == deadline)?;
        }
        Some((at as Slot, deadline))
    }

    /// Mirrors the slab's `swap_remove`.
    #[inline]
    pub fn swap_remove(&mut self, slot: Slot, last: Slot, capacity: usize) {
        self.set(slot, self.get(last), capacity);
        self.set(last, NEVER, capacity);
    }

    pub fn set_capacity(&mut self, capacity: usize) {
        if !self.leaves.is_empty() {
            self.rebuild(capacity);
        }
    }

    #[cold]
    fn rebuild(&mut self, capacity: usize) {
        let vacant = Node([NEVER; FAN]);
        let leaf = |at| self.leaves.get(at).copied().unwrap_or(vacant);
        self.leaves = (0..capacity.div_ceil(FAN)).map(leaf).collect();
        let mut levels: Vec<Box<[Node]>> = Vec::new();
        loop {
            let below = levels.last().unwrap_or(&self.leaves);
            if below.len() <= 1 {
                break;
            }
            let parent = |nodes: &[Node]| Node::of(nodes.iter().map(Node::earliest));
            levels.push(below.chunks(FAN).map(parent).collect());
        }
        self.levels = levels.into();
    }
}
