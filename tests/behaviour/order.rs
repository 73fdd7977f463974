//! Which calls change the order of recency, and the calls that show it.

use sharded_lru::{Cache, Compute, Policy};

use crate::support::*;

type Call = fn(&Cache<char, usize>);

fn assert_order_after(rig: &Rig, calls: &[Call], expected: &str) {
    for (number, call) in calls.iter().enumerate() {
        let cache = rig.cache(3);
        fill(&cache, "abc");
        call(&cache);
        assert_eq!(order(&cache), expected, "call {number}");
    }
}

#[test]
fn hits_make_an_entry_the_most_recent() {
    each_lru(|rig| {
        let calls: [Call; 3] = [
            |cache| assert_eq!(cache.get(&'a'), Some(0)),
            |cache| assert_eq!(cache.read(&'a', |value| value + 1), Some(1)),
            |cache| assert_eq!(cache.get_or_insert_with(&'a', || 9), 0),
        ];
        assert_order_after(rig, &calls, "bca");
    });
}

#[test]
fn touch_and_writes_make_an_entry_the_most_recent() {
    each_policy(|rig| {
        let calls: [Call; 4] = [
            |cache| assert!(cache.touch(&'a')),
            |cache| assert_eq!(cache.insert('a', 9), Some(0)),
            |cache| assert_eq!(cache.update(&'a', |value| *value), Some(0)),
            |cache| assert_eq!(cache.compute('a', |_| Compute::Set(9)), Some(0)),
        ];
        assert_order_after(rig, &calls, "bca");
    });
}

#[test]
fn looking_without_using_leaves_the_order() {
    each_policy(|rig| {
        let calls: [Call; 10] = [
            |cache| assert_eq!(cache.peek(&'a'), Some(0)),
            |cache| assert!(cache.contains_key(&'a')),
            |cache| assert!(cache.metadata(&'a').is_some()),
            |cache| assert_eq!(cache.peek_lru(), Some(('a', 0))),
            |cache| assert_eq!(cache.peek_mru(), Some(('c', 2))),
            |cache| assert!(cache.set_ttl(&'a', Some(YEAR))),
            |cache| assert_eq!(cache.compute('a', |_| Compute::Keep), None),
            |cache| assert_eq!(cache.snapshot().len(), 3),
            |cache| cache.for_each(|_, _| ()),
            |cache| cache.retain(|_, _| true),
        ];
        assert_order_after(rig, &calls, "abc");
    });
}

#[test]
fn calls_on_a_missing_key_find_nothing_and_change_nothing() {
    each_policy(|rig| {
        let calls: [Call; 10] = [
            |cache| assert_eq!(cache.get(&'x'), None),
            |cache| assert_eq!(cache.read(&'x', |_| unreachable!()), None::<()>),
            |cache| assert_eq!(cache.update(&'x', |_| unreachable!()), None::<()>),
            |cache| assert_eq!(cache.peek(&'x'), None),
            |cache| assert_eq!(cache.metadata(&'x'), None),
            |cache| assert_eq!(cache.remove(&'x'), None),
            |cache| assert_eq!(cache.remove_entry(&'x'), None),
            |cache| assert!(!cache.touch(&'x')),
            |cache| assert!(!cache.contains_key(&'x')),
            |cache| assert!(!cache.set_ttl(&'x', None)),
        ];
        assert_order_after(rig, &calls, "abc");
    });
}

#[test]
fn entries_pop_from_either_end_until_none_is_left() {
    each_policy(|rig| {
        let cache = rig.cache(4);
        fill(&cache, "abcd");
        cache.touch(&'a');
        assert_eq!(cache.pop_lru(), Some(('b', 1)));
        assert_eq!(cache.pop_mru(), Some(('a', 0)));
        assert_eq!(cache.pop_mru(), Some(('d', 3)));
        assert_eq!(cache.pop_lru(), Some(('c', 2)));
        assert_eq!((cache.pop_lru(), cache.pop_mru()), (None, None));
        assert_eq!((cache.peek_lru(), cache.peek_mru()), (None, None));
    });
}

#[test]
fn iterators_go_from_least_recent_and_from_either_end() {
    fn check<T: PartialEq + std::fmt::Debug>(
        mut items: impl DoubleEndedIterator<Item = T> + ExactSizeIterator,
        [first, middle, last]: [T; 3],
    ) {
        assert_eq!(items.len(), 3);
        assert_eq!(items.next_back(), Some(last));
        assert_eq!(items.next(), Some(first));
        assert_eq!(items.len(), 1);
        assert_eq!(items.next_back(), Some(middle));
        assert_eq!((items.next(), items.next_back()), (None, None));
    }
    each_policy(|rig| {
        let cache = rig.cache(3);
        fill(&cache, "abc");
        cache.touch(&'a');
        let entries = [('b', 1), ('c', 2), ('a', 0)];
        check(cache.iter(), entries);
        check((&cache).into_iter(), entries);
        check(cache.keys(), ['b', 'c', 'a']);
        check(cache.values(), [1, 2, 0]);
        check(cache.drain(), entries);
    });
}

#[test]
fn an_iterator_holds_no_lock_and_sees_no_later_change() {
    each_policy(|rig| {
        let cache = rig.cache(10);
        fill(&cache, "abc");
        for (key, value) in &cache {
            cache.remove(&'c');
            cache.insert(key.to_ascii_uppercase(), value);
        }
        assert_eq!(order(&cache), "abABC");
    });
}

#[test]
fn for_each_shows_every_entry_once() {
    each_policy(|rig| {
        let cache = rig.cache(10);
        fill(&cache, "abc");
        let mut seen = Vec::new();
        cache.for_each(|&key, &value| seen.push((key, value)));
        assert_eq!(sorted(seen), [('a', 0), ('b', 1), ('c', 2)]);
    });
}

#[test]
fn the_order_is_exact_at_256_entries() {
    each_lru(|rig| {
        let cache = rig.cache(256);
        cache.extend((0..256).map(|key| (key, ())));
        assert!((0..256).rev().all(|key| cache.get(&key).is_some()));
        for key in 256..512 {
            let stored = cache.put(key, (), weighing(1)).unwrap();
            assert_eq!(stored.evicted, [(511 - key, ())]);
        }
    });
}

#[test]
fn strict_lru_keeps_one_order_for_threads_that_take_turns() {
    let builder = Cache::builder(2000).shards(16).policy(Policy::StrictLru);
    let cache = builder.build();
    cache.extend((0..2000).map(|key| (key, ())));
    let keys: Vec<_> = (0..2000).rev().collect();
    for turn in keys.chunks(250) {
        let hits = on_threads(1, |_| turn.iter().filter_map(|key| cache.get(key)).count());
        assert_eq!(hits, [250]);
    }
    assert_eq!(Vec::from_iter(cache.keys()), keys);
}
