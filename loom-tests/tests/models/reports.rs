//! The listener: one report for each value, with no lock held and no room claimed.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Arc, Mutex};

use crate::explore::Depth::{Preemptions, Unbounded};
use crate::explore::{BOTH, LRU, explore};
use crate::rig::Rig;

#[test]
fn one_report_when_remove_replace_and_clear_meet() {
    let endings = [
        "a1 | a:Cleared",
        "a1 | a:Removed",
        "| a:Cleared a1:Removed",
        "| a:Removed a1:Cleared",
        "| a:Replaced a1:Cleared",
        "| a:Replaced a1:Removed",
    ];
    explore(LRU, Unbounded, &endings, |run| {
        let rig = Rig::new(run, 1, "a");
        let cleared = rig.spawn(|rig| rig.cache.clear());
        rig.race(|rig| rig.remove('a'), |rig| rig.insert('a', 1, 1));
        cleared();
        rig.finish()
    });
}

#[test]
fn one_report_when_eviction_and_retain_meet() {
    let endings = ["b C | a:Evicted", "b C | a:Removed"];
    explore(BOTH, Unbounded, &endings, |run| {
        let rig = Rig::new(run, 2, "ab");
        rig.race(
            |rig| rig.insert('C', 0, 1),
            |rig| rig.cache.retain(|&key, _| key != 'a'),
        );
        rig.finish()
    });
}

#[test]
fn listener_that_inserts_against_insert() {
    let endings = [
        "B | a:Evicted C:Evicted d:Evicted",
        "C | a:Evicted B:Evicted d:Evicted",
        "d | a:Evicted B:Evicted C:Evicted",
    ];
    explore(LRU, Preemptions(2), &endings, |run| {
        let handle = Arc::new(Mutex::new(None::<Rig>));
        let listeners_handle = Arc::clone(&handle);
        let listener = move |_| {
            let first_report = listeners_handle.lock().unwrap().take();
            if let Some(rig) = first_report {
                rig.insert('d', 0, 1);
            }
        };
        let rig = Rig::listening(run, 1, "a", |settings| settings, listener);
        *handle.lock().unwrap() = Some(rig.clone());
        rig.race(|rig| rig.insert('B', 0, 1), |rig| rig.insert('C', 0, 1));
        rig.finish()
    });
}

#[test]
fn listener_that_panics_against_remove() {
    let endings = [
        "(true, None) => C | a:Evicted b:Evicted",
        "(true, Some(0)) => C | a:Evicted b:Removed",
    ];
    explore(LRU, Unbounded, &endings, |run| {
        let listener = |key| {
            if key == 'a' {
                resume_unwind(Box::new("the listener panics"));
            }
        };
        let rig = Rig::listening(run, 2, "ab", |settings| settings, listener);
        let results = rig.race(
            |rig| catch_unwind(AssertUnwindSafe(|| rig.insert('C', 0, 2))).is_err(),
            |rig| rig.remove('b'),
        );
        rig.finish_with(results)
    });
}
