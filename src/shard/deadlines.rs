//! The deadline of each slot, under a tree of minima that leads straight to the earliest.
//!
//! A node is one cache line of eight deadlines, each the minimum of a node on the level below.
//! That takes about 9 bytes a slot and no links, is exact for any mix of TTLs, and never
//! cascades. A change climbs only while it changes a minimum, so it usually writes one line.

use std::mem;

use super::cpu::prefetch;
use super::entry::Slot;
use super::slab::Moves;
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
    pub fn set(&mut self, slot: Slot, deadline: Micros, size: usize) {
        if self.leaves.is_empty() {
            if deadline == NEVER {
                return;
            }
            self.rebuild(size, []);
        }
        let mut at = slot as usize;
        let mut node = &mut self.leaves[at / FAN];
        let (mut old, mut new) = (mem::replace(&mut node.0[at % FAN], deadline), deadline);
        for level in &mut self.levels {
            at /= FAN;
            let parent = &mut level[at / FAN];
            let earliest = parent.0[at % FAN];
            if new > earliest && old == earliest {
                new = node.earliest();
            } else if new >= earliest {
                return;
            }
            parent.0[at % FAN] = new;
            (old, node) = (earliest, parent);
        }
    }

    /// Starts to fetch what a `set` will usually touch.
    #[inline(always)]
    pub fn prefetch(&self, slot: Slot) {
        prefetch(self.leaves.get(slot as usize / FAN));
        prefetch(
            self.levels
                .first()
                .and_then(|level| level.get(slot as usize / FAN / FAN)),
        );
    }

    pub fn earliest(&self) -> Micros {
        let top = self.levels.last().unwrap_or(&self.leaves).first();
        top.map_or(NEVER, Node::earliest)
    }

    pub fn earliest_slot(&self) -> Option<Slot> {
        let deadline = Some(self.earliest()).filter(|&deadline| deadline != NEVER)?;
        let mut at = 0;
        for level in self.levels.iter().rev().chain([&self.leaves]) {
            at = at * FAN + level[at].0.iter().position(|&d| d == deadline)?;
        }
        Some(at as Slot)
    }

    pub fn follow(&mut self, moves: &Moves, size: usize) {
        if !self.leaves.is_empty() {
            let old = mem::take(self);
            self.rebuild(size, moves.all().map(|(from, to)| (to, old.get(from))));
        }
    }

    #[cold]
    fn rebuild(&mut self, size: usize, deadlines: impl IntoIterator<Item = (Slot, Micros)>) {
        self.leaves = vec![Node([NEVER; FAN]); size.div_ceil(FAN)].into();
        for (slot, deadline) in deadlines {
            self.leaves[slot as usize / FAN].0[slot as usize % FAN] = deadline;
        }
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
