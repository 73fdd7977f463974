//! Writes to a key, against reads and writes of the same key.

use crate::explore::Depth::{Preemptions, Unbounded};
use crate::explore::{BOTH, explore};
use crate::rig::Rig;

#[test]
fn replace_against_read() {
    let endings = ["Some(0) => a1 | a:Replaced", "Some(1) => a1 | a:Replaced"];
    explore(BOTH, Unbounded, &endings, |run| {
        let rig = Rig::new(run, 1, "a");
        let (_, got) = rig.race(|rig| rig.insert('a', 1, 1), |rig| rig.get('a'));
        rig.finish_with(got)
    });
}

/// The writer unlocks its shard to evict, and the old value must stay meanwhile.
#[test]
fn replace_that_must_evict_against_read() {
    let endings = [
        "Some(0) => a1 | a:Replaced B:Evicted",
        "Some(1) => a1 | a:Replaced B:Evicted",
    ];
    explore(BOTH, Unbounded, &endings, |run| {
        let rig = Rig::new(run, 2, "aB");
        let (_, got) = rig.race(|rig| rig.insert('a', 1, 2), |rig| rig.get('a'));
        rig.finish_with(got)
    });
}

#[test]
fn two_replacements_that_each_need_the_others_room() {
    let endings = [
        "a1 | a:Evicted B:Replaced B1:Evicted",
        "a1 | a:Evicted B:Evicted B1:Evicted",
        "B1 | a:Replaced a1:Evicted B:Evicted",
        "B1 | a:Evicted a1:Evicted B:Evicted",
    ];
    explore(BOTH, Preemptions(2), &endings, |run| {
        let rig = Rig::new(run, 2, "aB");
        rig.race(|rig| rig.insert('a', 1, 2), |rig| rig.insert('B', 1, 2));
        rig.finish()
    });
}

#[test]
fn two_inserts_of_one_key_into_a_full_cache() {
    let endings = [
        "(None, Some(1)) => B2 | a:Evicted B1:Replaced",
        "(Some(2), None) => B1 | a:Evicted B2:Replaced",
    ];
    explore(BOTH, Preemptions(3), &endings, |run| {
        let rig = Rig::new(run, 1, "a");
        let old = rig.race(|rig| rig.insert('B', 1, 1), |rig| rig.insert('B', 2, 1));
        rig.finish_with(old)
    });
}

#[test]
fn refused_write_against_replace() {
    let endings = ["B | a:Replaced a1:Removed", "a1 B | a:Removed"];
    explore(BOTH, Unbounded, &endings, |run| {
        let rig = Rig::new(run, 2, "aB");
        rig.race(
            |rig| rig.cache.insert('a', rig.value(2, 3)).is_some(),
            |rig| rig.insert('a', 1, 1),
        );
        rig.finish()
    });
}
