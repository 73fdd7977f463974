//! The facts that only some caches keep about their entries, each in a column of its own.

use super::column::Column;
use super::deadlines::Deadlines;
use super::entry::{Birth, Charge, Slot, Terms, Times};
use super::slab::Moves;
use crate::time::{Micros, NEVER};

/// An entry that `update` or `compute` made heavier, or added, and is still finding room for.
#[derive(Clone, Copy)]
pub(super) struct Debt {
    pub slot: Slot,
    /// What the budget holds for it meanwhile.
    pub paid: Charge,
}

pub(super) struct Extras {
    pub weights: Column<usize>,
    /// The sum of `weight - 1` over all entries, wrapping, so that `clear` need not add it up.
    pub excess_weight: usize,
    pub due: Deadlines,
    pub caps: Column<Micros>,
    pub refreshes: Column<Micros>,
    pub own_ttls: Column<Micros>,
    pub births: Column<Birth>,
    /// The high halves of the stamps, while they span too much to be derived.
    pub eras: Option<Column<u32>>,
    /// At most one for each thread.
    pub debts: Vec<Debt>,
}

impl Default for Extras {
    fn default() -> Self {
        Self {
            weights: Column::new(Terms::PLAIN.weight),
            excess_weight: 0,
            due: Deadlines::default(),
            caps: Column::new(NEVER),
            refreshes: Column::new(NEVER),
            own_ttls: Column::new(Times::NONE.own_ttl),
            births: Column::new(Birth::UNTRACKED),
            eras: None,
            debts: Vec::new(),
        }
    }
}

impl Extras {
    pub fn terms(&self, slot: Slot) -> Terms {
        Terms {
            weight: self.weights.get(slot),
            times: Times {
                due: self.due.get(slot),
                cap: self.caps.get(slot),
                refresh: self.refreshes.get(slot),
                own_ttl: self.own_ttls.get(slot),
            },
            birth: self.births.get(slot),
        }
    }

    /// Also ends the slot's debt.
    pub fn set_terms(&mut self, slot: Slot, terms: &Terms, size: usize) {
        self.reweigh(slot, terms.weight);
        self.weights.set(slot, terms.weight, size);
        self.set_times(slot, &terms.times, size);
        self.births.set(slot, terms.birth, size);
    }

    #[inline]
    pub fn set_times(&mut self, slot: Slot, times: &Times, size: usize) {
        self.due.set(slot, times.due, size);
        self.caps.set(slot, times.cap, size);
        self.refreshes.set(slot, times.refresh, size);
        self.own_ttls.set(slot, times.own_ttl, size);
    }

    #[inline]
    fn reweigh(&mut self, slot: Slot, weight: usize) {
        let change = weight.wrapping_sub(self.weights.get(slot));
        if change != 0 {
            self.excess_weight = self.excess_weight.wrapping_add(change);
        }
        self.end_debt(slot);
    }

    #[inline]
    pub fn end_debt(&mut self, slot: Slot) {
        if let Some(at) = self.debts.iter().position(|debt| debt.slot == slot) {
            self.debts.swap_remove(at);
        }
    }

    #[inline]
    pub fn charge(&self, slot: Slot) -> Charge {
        match self.debts.iter().find(|debt| debt.slot == slot) {
            Some(debt) => debt.paid,
            None => Charge::one(self.weights.get(slot)),
        }
    }

    /// What the budget holds for a shard of `len` entries.
    pub fn total_charge(&self, len: usize) -> Charge {
        let mut total = Charge {
            weight: len.wrapping_add(self.excess_weight),
            entries: len,
        };
        for debt in &self.debts {
            let owed = self.weights.get(debt.slot).wrapping_sub(debt.paid.weight);
            total.weight = total.weight.wrapping_sub(owed);
            total.entries -= 1 - debt.paid.entries;
        }
        total
    }

    /// Leaves the slot as a vacant one must be.
    #[inline]
    pub fn reset(&mut self, slot: Slot) {
        self.set_terms(slot, &Terms::PLAIN, 0);
    }

    pub fn follow(&mut self, moves: &Moves, size: usize) {
        self.weights.follow(moves, size);
        self.due.follow(moves, size);
        self.caps.follow(moves, size);
        self.refreshes.follow(moves, size);
        self.own_ttls.follow(moves, size);
        self.births.follow(moves, size);
        if let Some(eras) = &mut self.eras {
            eras.follow(moves, size);
        }
        for debt in &mut self.debts {
            debt.slot = moves.follow(debt.slot);
        }
    }
}
