//! The one limit that all shards share.

use std::time::Duration;

use sharded_lru::RemovalCause::{Evicted, Removed};
use sharded_lru::{Cache, Compute, Options, RefusalReason};

use crate::support::*;

#[test]
fn limit_zero_stores_nothing_but_a_loading_caller_gets_its_value() {
    each_policy(|rig| {
        let cache = rig.cache(0);
        cache.insert('a', 1);
        cache.compute('b', |_| Compute::Set(2));
        assert!(cache.put('c', 3, weighing(0)).is_err());
        assert_eq!(cache.get_or_insert_with(&'d', || 4), 4);
        assert_eq!((cache.len(), cache.weight()), (0, 0));
        cache.check_invariants();
    });
}

#[test]
fn under_a_tiny_limit_each_key_is_readable_straight_after_its_insert() {
    each_policy(|rig| {
        for limit in 1..=3 {
            let cache = rig.cache(limit);
            for key in 0..300 {
                cache.insert(key, key);
                assert_eq!(cache.get(&key), Some(key));
                assert_eq!(cache.len(), limit.min(key + 1));
            }
        }
    });
}

#[test]
fn len_reaches_the_limit_and_never_passes_it() {
    for policy in POLICIES {
        let cache = Cache::builder(1000).shards(64).policy(policy).build();
        for key in 0..100_000 {
            cache.insert(key, ());
            assert_eq!(cache.len(), (key + 1).min(1000), "{policy:?}");
        }
        cache.check_invariants();
    }
}

#[test]
fn as_many_keys_as_the_limit_all_stay() {
    each_policy(|rig| {
        let cache = rig.cache(100);
        cache.extend((0..100).map(|key| (key, ())));
        assert_eq!(sorted(cache.keys()), Vec::from_iter(0..100));
    });
}

#[test]
fn entry_heavier_than_a_shards_share_is_stored() {
    for policy in POLICIES {
        let cache = Cache::builder(1000).shards(16).policy(policy).build();
        cache.extend((0..1000).map(|key| (key, ())));
        for (key, weight, len) in [(1000, 200, 801), (1001, 1000, 1)] {
            cache.put(key, (), weighing(weight)).unwrap();
            assert!(cache.contains_key(&key), "{policy:?}");
            assert_eq!((cache.len(), cache.weight()), (len, 1000), "{policy:?}");
        }
    }
}

#[test]
fn overwriting_with_a_heavier_value_evicts_others() {
    each_policy(|rig| {
        let cache = rig.weighed(10).build();
        cache.insert('a', 4);
        cache.insert('b', 4);
        let stored = cache.put('b', 8, Options::new()).unwrap();
        assert_eq!((stored.replaced, stored.evicted), (Some(4), vec![('a', 4)]));
        assert_eq!(cache.weight(), 8);
    });
}

#[test]
fn overwriting_counts_the_old_values_weight_as_room() {
    each_policy(|rig| {
        let cache = rig.weighed(10).build();
        cache.insert('a', 4);
        cache.insert('b', 4);
        for weight in [6, 6, 1, 0, 6] {
            cache.insert('a', weight);
            assert_eq!((cache.len(), cache.weight()), (2, 4 + weight));
        }
    });
}

#[test]
fn a_refused_write_evicts_nothing_but_removes_its_keys_old_value() {
    each_policy(|rig| {
        let (cache, log) = rig.weighed(10).build_logged();
        cache.insert('a', 9);
        assert_eq!(cache.insert('b', 11), None);
        assert_eq!(order(&cache), "a");
        assert_eq!(log.take(), []);

        assert_eq!(cache.insert('a', 11), Some(9));
        assert_eq!((cache.len(), cache.weight()), (0, 0));
        assert_eq!(log.take(), [('a', 9, Removed)]);
    });
}

#[test]
fn put_hands_back_a_refused_entry_with_the_reason() {
    each_policy(|rig| {
        let cache = rig.cache(2);
        for (options, reason) in [
            (weighing(3), RefusalReason::TooHeavy),
            (weighing(usize::MAX), RefusalReason::TooHeavy),
            (Options::new().ttl(Duration::ZERO), RefusalReason::ZeroTtl),
        ] {
            fill(&cache, "ab");
            let refused = cache.put('b', 7, options).unwrap_err();
            assert_eq!((refused.key, refused.value), ('b', 7));
            assert_eq!(refused.reason, reason);
            assert_eq!(order(&cache), "a");
        }
    });
}

#[test]
fn weightless_entries_fit_into_a_full_cache() {
    each_policy(|rig| {
        let cache = rig.weighed(1).build();
        cache.insert(0, 1);
        for key in 1..500 {
            cache.insert(key, 0);
        }
        assert_eq!((cache.len(), cache.weight()), (500, 1));
        cache.check_invariants();
    });
}

#[test]
fn a_weight_given_with_the_call_overrides_the_weigher() {
    each_policy(|rig| {
        let cache = rig.weighed(10).build();
        cache.put('a', 99, weighing(2)).unwrap();
        assert_eq!(cache.metadata(&'a').unwrap().weight, 2);
        assert_eq!(cache.weight(), 2);
    });
}

#[test]
fn the_largest_limit_takes_a_few_kilobytes() {
    for policy in POLICIES {
        let allocated = allocation_counter::measure(|| {
            let cache = Cache::builder(usize::MAX).shards(8).policy(policy).build();
            cache.insert(1, 1);
            let copy = cache.duplicate();
            copy.restore(cache.snapshot());
            assert_eq!((copy.limit(), copy.get(&1)), (usize::MAX, Some(1)));
        });
        assert!(allocated.bytes_max < 16_000, "{policy:?}: {allocated:?}");
    }
}

#[test]
fn weights_near_the_largest_limit_do_not_wrap() {
    each_policy(|rig| {
        let cache = rig.weighed(usize::MAX).build();
        cache.insert('a', usize::MAX - 1);
        cache.insert('b', 1);
        assert_eq!((cache.len(), cache.weight()), (2, usize::MAX));
        assert_eq!(cache.duplicate().weight(), usize::MAX);

        cache.insert('c', usize::MAX);
        assert_eq!((cache.len(), cache.weight()), (1, usize::MAX));
        cache.insert('d', 2);
        assert_eq!((cache.len(), cache.weight()), (1, 2));
        cache.check_invariants();
    });
}

#[test]
fn a_lowered_limit_evicts_nothing_until_the_next_insert() {
    each_lru(|rig| {
        let cache = rig.cache(5);
        fill(&cache, "abcde");
        cache.set_limit(2);
        assert_eq!(cache.get(&'a'), Some(0));
        assert_eq!((cache.limit(), cache.weight()), (2, 5));

        cache.insert('f', 5);
        assert_eq!(order(&cache), "af");
    });
}

#[test]
fn every_kind_of_insert_enforces_a_lowered_limit() {
    each_policy(|rig| {
        let inserts: [fn(&Cache<char, usize>); 4] = [
            |cache| assert_eq!(cache.insert('e', 9), Some(4)),
            |cache| assert!(cache.put('f', 9, weighing(0)).is_ok()),
            |cache| assert_eq!(cache.compute('f', |_| Compute::Set(9)), None),
            |cache| assert_eq!(cache.get_or_insert_with(&'f', || 9), 9),
        ];
        for insert in inserts {
            let cache = rig.cache(5);
            fill(&cache, "abcde");
            cache.set_limit(2);
            insert(&cache);
            assert_eq!(cache.weight(), 2);
            assert!(cache.values().any(|value| value == 9));
        }
    });
}

#[test]
fn a_raised_limit_is_room_at_once() {
    each_policy(|rig| {
        let cache = rig.cache(0);
        cache.set_limit(2);
        fill(&cache, "ab");
        cache.resize(4);
        fill(&cache, "cd");
        assert_eq!(contents(&cache), "abcd");
    });
}

#[test]
fn resize_evicts_the_least_recent_now() {
    each_lru(|rig| {
        let (cache, log) = rig.builder(4).build_logged();
        fill(&cache, "abcd");
        cache.get(&'a');
        cache.resize(2);
        assert_eq!(log.take(), [('b', 1, Evicted), ('c', 2, Evicted)]);
        assert_eq!((cache.limit(), order(&cache).as_str()), (2, "da"));
    });
}

#[test]
fn resize_to_zero_removes_even_weightless_entries() {
    each_policy(|rig| {
        let cache = rig.weighed(10).build();
        fill(&cache, "ab");
        cache.insert('c', 0);
        cache.resize(0);
        assert!(cache.is_empty());
    });
}

#[test]
fn readers_never_miss_a_key_that_is_being_replaced() {
    each_policy(|rig| {
        let cache = rig.weighed(10).build();
        cache.insert('a', 10);
        on_threads(2, |thread| {
            for round in 0..2000 {
                if thread == 0 {
                    cache.insert('a', 1 + round % 10);
                } else {
                    assert!(cache.get(&'a').is_some());
                    assert!(cache.weight() <= 10);
                }
            }
        });
    });
}
