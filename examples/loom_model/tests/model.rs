//! With both the `loom` feature and `--cfg loom`, loom schedules the cache's own steps.

#![cfg(all(loom, feature = "loom"))]

use std::collections::BTreeSet;
use std::sync::mpsc;

use loom_model::Visits;

/// Every total that two threads can reach when each counts one visit.
fn totals(count: fn(&Visits, &'static str)) -> BTreeSet<u32> {
    let (sender, totals) = mpsc::channel();
    loom::model(move || {
        let visits = Visits::default();
        let shared = visits.clone();
        let other = loom::thread::spawn(move || count(&shared, "/"));
        count(&visits, "/");
        other.join().unwrap();
        sender.send(visits.of("/")).unwrap();
    });
    totals.try_iter().collect()
}

#[test]
fn get_then_insert_loses_a_visit_in_some_schedule() {
    assert_eq!(totals(Visits::count_in_two_steps), BTreeSet::from([1, 2]));
}

#[test]
fn compute_loses_no_visit_in_any_schedule() {
    assert_eq!(totals(Visits::count_atomically), BTreeSet::from([2]));
}
