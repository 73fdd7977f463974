//! The sequences of calls that people know from single-threaded LRU maps.

use std::time::Duration;

use sharded_lru::{Cache, Options, RefusalReason};

use crate::support::*;

#[test]
fn a_get_saves_an_entry_from_being_the_next_victim() {
    each_lru(|rig| {
        let cache = rig.cache(3);
        cache.insert("adam", 29);
        cache.insert("john", 26);
        cache.insert("angela", 24);
        assert_eq!(cache.to_string(), "adam:29 < john:26 < angela:24");

        assert_eq!(cache.get("john"), Some(26));
        assert_eq!(cache.to_string(), "adam:29 < angela:24 < john:26");

        let stored = cache.put("zorro", 141, Options::new()).unwrap();
        assert_eq!(stored.evicted, [("adam", 29)]);
        assert_eq!(stored.replaced, None);
        assert_eq!(cache.to_string(), "angela:24 < john:26 < zorro:141");
    });
}

#[test]
fn a_fourth_key_pushes_out_the_least_recent_of_three() {
    each_lru(|rig| {
        let cache = rig.cache(3);
        for key in ["one", "two", "three"] {
            cache.insert(key, ());
        }
        cache.get("two");
        cache.insert("four", ());
        assert_eq!(Vec::from_iter(cache.keys()), ["three", "two", "four"]);
    });
}

#[test]
fn one_heavy_entry_evicts_as_many_as_it_needs() {
    each_lru(|rig| {
        let cache = rig.cache(100);
        for (key, weight) in [("one", 20), ("two", 50), ("three", 30)] {
            cache.put(key, (), weighing(weight)).unwrap();
        }
        assert_eq!(cache.weight(), 100);

        let stored = cache.put("four", (), weighing(30)).unwrap();
        assert_eq!(stored.evicted, [("one", ()), ("two", ())]);
        assert_eq!(Vec::from_iter(cache.keys()), ["three", "four"]);
        assert_eq!(cache.weight(), 60);
    });
}

#[test]
fn entries_weigh_one_unless_told_otherwise() {
    each_lru(|rig| {
        let cache = rig.cache(2);
        fill(&cache, "abc");
        assert_eq!(order(&cache), "bc");
        assert_eq!((cache.len(), cache.weight()), (2, 2));
    });
}

#[test]
fn weighted_entries_leave_by_recency_and_a_giant_is_refused() {
    each_lru(|rig| {
        let cache = rig.cache(10);
        for (key, weight) in [('a', 4), ('b', 4), ('c', 3)] {
            cache.put(key, (), weighing(weight)).unwrap();
        }
        assert_eq!(order(&cache), "bc");

        cache.get(&'b');
        cache.put('d', (), weighing(4)).unwrap();
        assert_eq!(order(&cache), "bd");
        assert_eq!((cache.len(), cache.weight()), (2, 8));

        let refused = cache.put('e', (), weighing(11)).unwrap_err();
        assert_eq!(refused.reason, RefusalReason::TooHeavy);
        assert_eq!(order(&cache), "bd");
        assert_eq!(cache.weight(), 8);
    });
}

#[test]
fn limit_zero_stays_empty() {
    each_policy(|rig| {
        let cache = rig.cache(0);
        assert_eq!(cache.insert('x', 1), None);
        assert!(cache.is_empty());
        assert_eq!(cache.get(&'x'), None);
    });
}

#[test]
fn a_zero_ttl_is_not_stored_and_a_second_lasts_a_second() {
    each_policy(|rig| {
        let cache = rig.cache(usize::MAX);
        cache.insert_with_ttl('x', 1, Duration::ZERO);
        cache.insert_with_ttl('y', 2, secs(1));
        assert_eq!(cache.len(), 1);
        assert_eq!(order(&cache), "y");

        rig.advance(secs(1));
        assert_eq!(order(&cache), "");
        assert!(cache.is_empty());
    });
}

#[test]
fn a_duplicate_has_the_limit_and_order_of_its_original() {
    fn check(original: &Cache<char, usize>) {
        let copy = original.duplicate();
        assert_eq!(copy.limit(), 2);
        assert_eq!(order(&copy), "ab");
    }
    check(&Cache::from([('a', 0), ('b', 1)]));
    each_policy(|rig| {
        let cache = rig.cache(2);
        fill(&cache, "ab");
        check(&cache);
    });
}

#[test]
fn a_plain_snapshot_in_json_has_only_keys_and_values() {
    each_policy(|rig| {
        let cache = rig.cache(3);
        cache.insert("adam", 29);
        cache.insert("john", 26);
        assert_eq!(
            serde_json::to_string(&cache.snapshot()).unwrap(),
            r#"[{"key":"adam","value":29},{"key":"john","value":26}]"#
        );
    });
}
