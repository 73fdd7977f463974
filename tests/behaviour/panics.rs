//! A panic in the user's code reaches the caller and leaves the cache whole.

use std::cell::Cell;
use std::hash::{Hash, Hasher};
use std::panic::catch_unwind;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use sharded_lru::{Cache, Compute};

use crate::removals::exits;
use crate::support::*;

#[derive(Clone, Copy, PartialEq)]
enum Fault {
    Hash,
    Eq,
    Clone,
    Drop,
}

thread_local! {
    /// What is to panic next on this thread, and for which key.
    static ARMED: Cell<Option<(Fault, u32)>> = const { Cell::new(None) };
    static DROPPED: Log<u32> = Log::new();
}

#[derive(Debug)]
struct Key(u32);

impl Key {
    fn trip(&self, fault: Fault) {
        if ARMED.get() == Some((fault, self.0)) {
            ARMED.set(None);
            panic!("faulty key");
        }
    }
}

impl Hash for Key {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.trip(Fault::Hash);
        self.0.hash(state);
    }
}

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        self.trip(Fault::Eq);
        self.0 == other.0
    }
}

impl Eq for Key {}

impl Clone for Key {
    fn clone(&self) -> Self {
        self.trip(Fault::Clone);
        Self(self.0)
    }
}

impl Drop for Key {
    fn drop(&mut self) {
        DROPPED.with(|dropped| dropped.push(self.0));
        self.trip(Fault::Drop);
    }
}

#[test]
fn a_key_whose_drop_panics_is_dropped_once_and_the_cache_works_on() {
    each_policy(|rig| {
        type Call = fn(&Cache<Key, OnDrop>, &Key);
        let calls: [Call; 4] = [
            |cache, first| drop(cache.remove(first)),
            |cache, _| cache.retain(|key, _| key.0 != 0),
            |cache, _| cache.resize(0),
            |cache, _| cache.clear(),
        ];
        for call in calls {
            let (cache, values, first) = (rig.cache(3), Log::new(), Key(0));
            DROPPED.with(Log::take);
            for id in 0..3 {
                cache.insert(Key(id), OnDrop::logging(&values, id));
            }
            ARMED.set(Some((Fault::Drop, 0)));
            assert_panics("faulty key", || call(&cache, &first));
            assert!(!cache.contains_key(&first));
            cache.check_invariants();

            cache.set_limit(3);
            cache.insert(Key(3), OnDrop::logging(&values, 3));
            drop(cache);
            assert_eq!(sorted(DROPPED.with(Log::take)), [0, 1, 2, 3]);
            assert_eq!(sorted(values.take()), [0, 1, 2, 3]);
        }
    });
}

#[test]
fn an_insert_stands_although_its_victims_key_panics_in_drop() {
    each_policy(|rig| {
        let cache = rig.cache(1);
        DROPPED.with(Log::take);
        cache.insert(Key(0), 0);
        ARMED.set(Some((Fault::Drop, 0)));
        assert_panics("faulty key", || cache.insert(Key(1), 1));
        assert_eq!(DROPPED.with(Log::take), [0]);
        assert_eq!((cache.len(), cache.get(&Key(1))), (1, Some(1)));
    });
}

#[test]
fn a_stored_key_whose_hash_would_panic_does_not_upset_growth() {
    each_policy(|rig| {
        let cache = rig.cache(1000);
        cache.insert(Key(0), 0);
        ARMED.set(Some((Fault::Hash, 0)));
        let stored = (1..1000).filter(|&id| catch_unwind(|| cache.insert(Key(id), id)).is_ok());
        let len = 1 + stored.count();
        ARMED.set(None);
        assert!(len >= 999);
        assert_eq!((cache.len(), cache.weight()), (len, len));
        assert_eq!(cache.keys().filter_map(|key| cache.get(&key)).count(), len);
        cache.check_invariants();
    });
}

#[test]
fn a_panic_in_hash_eq_or_clone_changes_nothing() {
    each_policy(|rig| {
        let cache = rig.cache(5);
        cache.insert(Key(0), Key(1));
        let fails = |fault, id, call: &dyn Fn()| {
            ARMED.set(Some((fault, id)));
            assert_panics("faulty key", call);
            assert_eq!(format!("{cache:?}"), "{Key(0): Key(1)}");
            assert!(!cache.is_loading());
            cache.check_invariants();
        };
        for fault in [Fault::Hash, Fault::Eq] {
            fails(fault, 0, &|| drop(cache.insert(Key(0), Key(2))));
            fails(fault, 0, &|| drop(cache.remove(&Key(0))));
        }
        fails(Fault::Hash, 2, &|| cache.replace_all([(Key(2), Key(2))]));
        fails(Fault::Clone, 1, &|| drop(cache.get(&Key(0))));
        fails(Fault::Clone, 1, &|| drop(cache.iter()));
        fails(Fault::Clone, 1, &|| drop(cache.duplicate()));
        for id in [2, 3] {
            let load = || drop(cache.get_or_insert_with(&Key(2), || Key(3)));
            fails(Fault::Clone, id, &load);
        }
    });
}

#[test]
fn a_panicking_closure_or_weigher_leaves_the_entry() {
    each_policy(|rig| {
        let weigh = |_: &char, &value: &usize| value.checked_sub(1).expect("oops");
        let cache = rig.builder(5).weigher(weigh).build();
        cache.insert('a', 3);
        assert_panics("oops", || cache.read(&'a', |_| panic!("oops")));
        assert_panics("oops", || cache.update(&'a', |_| panic!("oops")));
        assert_panics("oops", || cache.compute('a', |_| panic!("oops")));
        assert_panics("oops", || cache.retain(|_, _| panic!("oops")));
        assert_panics("oops", || cache.for_each(|_, _| panic!("oops")));
        assert_panics("oops", || cache.insert('a', 0));
        assert_panics("oops", || cache.compute('a', |_| Compute::Set(0)));
        assert_eq!((cache.get(&'a'), cache.weight()), (Some(3), 2));
        cache.check_invariants();
    });
}

#[test]
fn a_value_that_update_changed_before_panicking_is_weighed_again() {
    each_policy(|rig| {
        let cache = rig.weighed(10).build();
        cache.insert('a', 1);
        let change = |value: &mut usize| {
            *value = 7;
            panic!("oops")
        };
        assert_panics("oops", || cache.update(&'a', change));
        assert_eq!((cache.get(&'a'), cache.weight()), (Some(7), 7));
    });
}

#[test]
fn a_listeners_panic_reaches_the_caller_and_the_value_is_still_dropped() {
    each_policy(|rig| {
        for (number, (_, exit)) in exits().into_iter().enumerate() {
            let cache = rig.builder(1).on_removal(|_, _, _| panic!("oops")).build();
            let drops = Log::new();
            cache.insert('a', Some(OnDrop::logging(&drops, 'a')));
            assert_panics("oops", || exit(rig, &cache, None));
            assert_eq!(drops.take(), ['a'], "exit {number}");
            cache.check_invariants();
        }
    });
}

#[test]
fn a_listeners_panic_does_not_hide_the_other_victims_from_it() {
    each_policy(|rig| {
        let told = Log::new();
        let sink = told.clone();
        let listener = move |&key: &char, _: &usize, _| {
            sink.push(key);
            panic!("oops");
        };
        let cache = rig.builder(3).on_removal(listener).build();
        fill(&cache, "abc");
        assert_panics("oops", || cache.put('d', 3, weighing(3)));
        assert_eq!(sorted(told.take()), ['a', 'b', 'c']);
        assert_eq!(order(&cache), "d");
    });
}

#[test]
fn keys_whose_hash_changes_are_still_evicted() {
    struct Shifty(Arc<AtomicU32>);
    impl Hash for Shifty {
        fn hash<H: Hasher>(&self, state: &mut H) {
            self.0.load(Relaxed).hash(state);
        }
    }
    impl PartialEq for Shifty {
        fn eq(&self, other: &Self) -> bool {
            self.0.load(Relaxed) == other.0.load(Relaxed)
        }
    }
    impl Eq for Shifty {}

    each_policy(|rig| {
        let cache = rig.cache(10);
        let ids: Vec<_> = (0..100).map(|id| Arc::new(AtomicU32::new(id))).collect();
        for id in &ids {
            cache.insert(Shifty(Arc::clone(id)), ());
            id.fetch_add(1000, Relaxed);
        }
        let held = ids.iter().filter(|id| Arc::strong_count(id) > 1).count();
        assert_eq!((held, cache.len()), (10, 10));
        cache.check_invariants();
    });
}
