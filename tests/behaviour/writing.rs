//! Changing an entry from what it is: `update` and `compute`.

use sharded_lru::Compute;
use sharded_lru::RemovalCause::{Evicted, Removed, Replaced};

use crate::support::*;

#[test]
fn update_changes_the_value_in_place_and_reports_no_removal() {
    each_policy(|rig| {
        let (cache, log) = rig.builder(2).build_logged();
        cache.insert('a', vec![1]);
        assert_eq!(cache.update(&'a', Vec::pop), Some(Some(1)));
        assert_eq!(cache.get(&'a'), Some(vec![]));
        assert_eq!(log.take(), []);
    });
}

#[test]
fn update_weighs_again_and_evicts_others_for_the_growth() {
    each_policy(|rig| {
        let (cache, log) = rig.weighed(10).build_logged();
        cache.insert('a', 4);
        cache.insert('b', 4);
        cache.update(&'a', |value| *value = 1);
        assert_eq!(cache.weight(), 5);
        cache.update(&'a', |value| *value = 7);
        assert_eq!(log.take(), [('b', 4, Evicted)]);
        assert_eq!(cache.weight(), 7);
    });
}

#[test]
fn an_entry_that_outgrows_the_limit_leaves_alone() {
    each_policy(|rig| {
        let (cache, log) = rig.weighed(10).build_logged();
        fill(&cache, "abc");
        assert_eq!(cache.update(&'c', |value| *value = 11), Some(()));
        assert_eq!(log.take(), [('c', 11, Evicted)]);
        assert_eq!((contents(&cache).as_str(), cache.weight()), ("ab", 1));
    });
}

#[test]
fn without_a_weigher_update_keeps_the_given_weight() {
    each_policy(|rig| {
        let cache = rig.cache(10);
        cache.put('a', 1, weighing(6)).unwrap();
        cache.update(&'a', |value| *value += 1);
        assert_eq!(cache.weight(), 6);
    });
}

#[test]
fn compute_keeps_sets_or_removes_on_seeing_the_value() {
    each_policy(|rig| {
        let (cache, log) = rig.builder(2).build_logged();
        for (seen, decision, returned) in [
            (None, Compute::Keep, None),
            (None, Compute::Remove, None),
            (None, Compute::Set(1), None),
            (Some(1), Compute::Keep, None),
            (Some(1), Compute::Set(2), Some(1)),
            (Some(2), Compute::Remove, Some(2)),
        ] {
            let decide = |current: Option<&i32>| {
                assert_eq!(current.copied(), seen);
                decision
            };
            assert_eq!(cache.compute('a', decide), returned);
        }
        assert!(cache.is_empty());
        assert_eq!(log.take(), [('a', 1, Replaced), ('a', 2, Removed)]);
    });
}

#[test]
fn compute_evicts_and_refuses_as_insert_does() {
    each_policy(|rig| {
        let (cache, log) = rig.weighed(10).build_logged();
        cache.insert('a', 6);
        cache.compute('b', |_| Compute::Set(6));
        assert_eq!(log.take(), [('a', 6, Evicted)]);

        assert_eq!(cache.compute('b', |_| Compute::Set(11)), Some(6));
        assert_eq!(log.take(), [('b', 6, Removed)]);
        assert!(cache.is_empty());
    });
}

#[test]
fn update_and_compute_lose_no_increment_between_threads() {
    each_policy(|rig| {
        let cache = rig.cache(1);
        on_threads(4, |_| {
            for _ in 0..500 {
                cache.compute('a', |count| Compute::Set(count.unwrap_or(&0) + 1));
                cache.update(&'a', |count| *count += 1);
            }
        });
        assert_eq!(cache.get(&'a'), Some(4000));
    });
}
