//! Filling a cache from pairs, and copying one.

use sharded_lru::Cache;
use sharded_lru::RemovalCause::{Cleared, Removed};

use crate::support::*;

#[test]
fn a_cache_made_from_pairs_has_room_for_exactly_those() {
    let cache: Cache<_, _> = (0..1000).map(|key| (key, key)).collect();
    assert_eq!((cache.limit(), cache.len()), (1000, 1000));

    let cache = Cache::from([('a', 1), ('b', 2), ('a', 3)]);
    assert_eq!(
        (cache.limit(), cache.to_string().as_str()),
        (2, "b:2 < a:3")
    );
    assert_eq!(Cache::<u8, u8>::from([]).limit(), 0);
}

#[test]
fn extend_inserts_in_order_as_a_trait_or_a_method() {
    each_lru(|rig| {
        let mut cache = rig.cache(3);
        Extend::extend(&mut cache, [('a', 1), ('b', 2)]);
        cache.extend([('c', 3), ('d', 4)]);
        assert_eq!((cache.limit(), order(&cache).as_str()), (3, "bcd"));
    });
}

#[test]
fn replace_all_clears_the_old_entries_first() {
    each_policy(|rig| {
        let (cache, log) = rig.builder(3).build_logged();
        cache.insert('a', 1);
        cache.replace_all([('b', 2), ('a', 3)]);
        assert_eq!(cache.to_string(), "b:2 < a:3");
        assert_eq!(log.take(), [('a', 1, Cleared)]);
    });
}

#[test]
fn replace_all_keeps_exactly_the_last_entries_that_fit() {
    each_policy(|rig| {
        for limit in [0, 3, 600] {
            let cache = rig.cache(limit);
            cache.replace_all((0..1500).map(|key| (key, ())));
            assert_eq!(sorted(cache.keys()), Vec::from_iter(1500 - limit..1500));
        }
    });
}

#[test]
fn replace_all_weighs_and_times_entries_and_skips_the_too_heavy() {
    each_policy(|rig| {
        let cache = rig.weighed(10).time_to_live(secs(5)).build();
        cache.replace_all([('a', 5), ('b', 4), ('c', 11), ('d', 3)]);
        assert_eq!(order(&cache), "bd");
        assert_eq!(time_left(&cache, 'b'), Some(secs(5)));
    });
}

#[test]
fn the_source_of_replace_all_may_read_the_old_entries() {
    each_policy(|rig| {
        let cache = rig.cache(3);
        fill(&cache, "abc");
        cache.replace_all("ca".chars().map(|key| (key, cache.get(&key).unwrap())));
        assert_eq!(cache.to_string(), "c:2 < a:0");
    });
}

#[test]
fn a_clone_is_the_same_cache_and_a_duplicate_is_another() {
    each_policy(|rig| {
        let cache = rig.cache(5);
        fill(&cache, "ab");
        let (handle, copy) = (cache.clone(), cache.duplicate());
        cache.remove(&'a');
        copy.insert('c', 2);
        copy.set_limit(9);
        drop(cache);
        assert_eq!((handle.limit(), order(&handle).as_str()), (5, "b"));
        assert_eq!(order(&copy), "abc");
        assert_eq!(copy.get(&'a'), Some(0));
    });
}

#[test]
fn a_duplicate_has_the_weights_and_deadlines_of_the_live_entries() {
    each_policy(|rig| {
        let cache = rig.builder(10).time_to_idle(secs(20)).build();
        cache.put('a', 0, weighing(3).ttl(secs(10))).unwrap();
        cache.insert('b', 1);
        cache.insert_with_ttl('c', 2, secs(1));
        rig.advance(secs(4));

        let copy = cache.duplicate();
        assert_eq!((copy.len(), copy.weight()), (2, 4));
        assert_eq!(time_left(&copy, 'b'), Some(secs(16)));
        copy.touch(&'a');
        assert_eq!(time_left(&copy, 'a'), Some(secs(6)));
        copy.check_invariants();
    });
}

#[test]
fn a_duplicate_has_the_settings_and_counts_from_zero() {
    each_policy(|rig| {
        let builder = rig.weighed(10).time_to_live(secs(5)).record_stats();
        let (cache, log) = builder.build_logged();
        cache.get_or_insert_with(&'a', || 2);

        let copy = cache.duplicate();
        assert_eq!(copy.stats(), Default::default());
        assert_eq!(copy.policy(), cache.policy());
        assert_eq!(copy.shards(), cache.shards());
        copy.insert('b', 3);
        assert_eq!((copy.weight(), time_left(&copy, 'b')), (5, Some(secs(5))));
        copy.remove(&'b');
        assert_eq!(log.take(), [('b', 3, Removed)]);
    });
}

#[test]
fn a_duplicate_made_after_lowering_the_limit_loses_nothing() {
    each_policy(|rig| {
        let (cache, log) = rig.builder(3).build_logged();
        fill(&cache, "abc");
        cache.set_limit(1);
        let copy = cache.duplicate();
        assert_eq!((copy.limit(), order(&copy).as_str()), (1, "abc"));
        assert_eq!(log.take(), []);
    });
}

#[test]
fn a_duplicate_of_a_large_cache_has_its_order() {
    each_policy(|rig| {
        let cache = rig.cache(2000);
        cache.extend((0..3000).map(|key| (key, ())));
        assert!(cache.duplicate().keys().eq(cache.keys()));
    });
}
