//! The order and dates of insertion.

use sharded_lru::{Cache, Compute};

use crate::support::*;

pub fn by_insertion<V: Clone>(cache: &Cache<char, V>) -> String {
    let entries = cache.iter_by_insertion().expect("insertion is tracked");
    entries.map(|(key, _)| key).collect()
}

#[test]
fn an_untracked_cache_has_no_insertion_order_or_dates() {
    let cache = Cache::from([('a', 1)]);
    assert!(cache.iter_by_insertion().is_none());
    assert_eq!(cache.metadata(&'a').unwrap().inserted_at, None);
    assert_eq!(format!("{cache:#}"), "a:1");
}

#[test]
fn a_key_keeps_its_place_and_date_when_used_or_rewritten() {
    each_policy(|rig| {
        let cache = rig.builder(10).track_insertion().build();
        fill(&cache, "abcde");
        rig.advance(secs(5));
        cache.touch(&'d');
        cache.update(&'c', |value| *value = 9);
        cache.compute('b', |_| Compute::Set(9));
        cache.put('a', 9, weighing(3).ttl(YEAR)).unwrap();

        assert_eq!(order(&cache), "edcba");
        assert_eq!(by_insertion(&cache), "abcde");
        for key in cache.keys() {
            assert_eq!(cache.metadata(&key).unwrap().inserted_at, Some(*START));
        }
        let mut entries = cache.iter_by_insertion().unwrap();
        assert_eq!(entries.next_back(), Some(('e', 4)));
        assert_eq!(entries.next(), Some(('a', 9)));
    });
}

#[test]
fn a_key_that_left_or_died_comes_back_as_the_newest() {
    each_policy(|rig| {
        let cache = rig.builder(10).track_insertion().build();
        fill(&cache, "abc");
        cache.remove(&'a');
        cache.set_ttl(&'b', Some(secs(1)));
        rig.advance(secs(1));
        cache.insert('b', 9);
        cache.get_or_insert_with(&'a', || 9);
        assert_eq!(by_insertion(&cache), "cba");
        let date = cache.metadata(&'b').unwrap().inserted_at;
        assert_eq!(date, Some(*START + secs(1)));
    });
}

#[test]
fn insertion_order_is_exact_in_a_large_cache_that_evicts() {
    each_policy(|rig| {
        let cache = rig.builder(600).track_insertion().build();
        for key in 0..2000 {
            cache.insert(key, ());
            cache.get(&(key / 2));
        }
        let keys = cache.iter_by_insertion().unwrap().map(|(key, ())| key);
        assert_eq!(Vec::from_iter(keys), sorted(cache.keys()));
    });
}

#[test]
fn the_alternate_display_adds_the_dates() {
    each_policy(|rig| {
        let cache = rig.builder(10).track_insertion().build();
        cache.insert("adam", 29);
        rig.advance(1500 * MS);
        cache.insert("john", 26);
        assert_eq!(cache.to_string(), "adam:29 < john:26");
        assert_eq!(
            format!("{cache:#}"),
            "adam:29 (2023-11-14T22:13:20.000Z) < john:26 (2023-11-14T22:13:21.500Z)"
        );
    });
}

#[test]
fn a_duplicate_keeps_the_insertion_order_and_goes_on_from_it() {
    each_policy(|rig| {
        let cache = rig.builder(10).track_insertion().build();
        fill(&cache, "abcba");
        rig.advance(secs(5));
        let copy = cache.duplicate();
        assert_eq!(format!("{copy:#}"), format!("{cache:#}"));
        copy.insert('d', 9);
        assert_eq!(by_insertion(&copy), "abcd");
    });
}
