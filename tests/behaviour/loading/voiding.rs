//! A write or removal during a load wins over the load.

use std::sync::Barrier;
use std::thread;

use sharded_lru::{Cache, Compute, Options};

use super::{Chars, loading};
use crate::support::*;

/// Calls that void a load of `'a'` and leave the key without a value.
const REMOVALS: [fn(&Chars); 10] = [
    |cache| _ = cache.remove(&'a'),
    |cache| _ = cache.remove_entry(&'a'),
    |cache| _ = cache.compute('a', |_| Compute::Remove),
    |cache| _ = cache.put('a', 9, weighing(usize::MAX)),
    |cache| _ = cache.insert_with_ttl('a', 9, secs(0)),
    |cache| _ = cache.drain(),
    |cache| cache.clear(),
    |cache| cache.retain(|_, _| true),
    |cache| cache.replace_all([]),
    |cache| cache.restore(Cache::new(0).snapshot()),
];

#[test]
fn after_a_removal_the_callers_get_the_value_but_it_is_not_stored() {
    each_policy(|rig| {
        for (number, remove) in REMOVALS.into_iter().enumerate() {
            let (cache, log) = rig.builder(1).build_logged();
            let callers = [1, 2].map(|value| loading(&cache, value));
            remove(&cache);
            cache.insert('b', 0);
            assert_eq!(callers.map(Task::finish), [1, 1], "removal {number}");
            assert_eq!(order(&cache), "b", "removal {number}");
            assert_eq!(log.take(), []);
            assert!(!cache.is_loading());
        }
    });
}

#[test]
fn later_callers_start_a_new_load_whose_value_stays_whichever_ends_first() {
    each_policy(|rig| {
        for remove in REMOVALS {
            for ends in [[1, 2], [2, 1]] {
                let cache = rig.cache(5);
                let old = loading(&cache, 1);
                remove(&cache);
                let (new, waiter) = (loading(&cache, 2), loading(&cache, 3));
                let leaders = if ends[0] == 1 { [old, new] } else { [new, old] };
                assert_eq!(leaders.map(Task::finish), ends);
                assert_eq!((waiter.finish(), cache.get(&'a')), (2, Some(2)));
            }
        }
    });
}

#[test]
fn a_value_written_during_a_load_stays() {
    each_policy(|rig| {
        let writes: [fn(&Chars); 4] = [
            |cache| _ = cache.insert('a', 9),
            |cache| _ = cache.put('a', 9, Options::new()),
            |cache| _ = cache.compute('a', |_| Compute::Set(9)),
            |cache| cache.replace_all([('a', 9)]),
        ];
        for write in writes {
            // Full, so that the write has to evict.
            let cache = rig.cache(1);
            cache.insert('b', 0);
            let callers = [1, 2].map(|value| loading(&cache, value));
            write(&cache);
            assert_eq!(cache.get_or_insert_with(&'a', || 3), 9);
            assert_eq!(callers.map(Task::finish), [1, 1]);
            assert_eq!(cache.get(&'a'), Some(9));
        }
    });
}

#[test]
fn a_load_stays_void_when_the_value_that_voided_it_has_died() {
    each_policy(|rig| {
        let cache = rig.cache(5);
        let leader = loading(&cache, 1);
        cache.insert_with_ttl('a', 9, secs(1));
        rig.advance(secs(1));
        cache.purge_expired();
        assert_eq!((leader.finish(), cache.get(&'a')), (1, None));
    });
}

#[test]
fn a_removal_from_another_thread_voids_a_blocking_load() {
    each_policy(|rig| {
        let (cache, meet) = (rig.cache(5), Barrier::new(2));
        let loader = || {
            meet.wait();
            meet.wait();
            1
        };
        thread::scope(|scope| {
            let leader = scope.spawn(|| cache.get_or_insert_with(&'a', loader));
            meet.wait();
            cache.remove(&'a');
            meet.wait();
            assert_eq!((leader.join().unwrap(), cache.get(&'a')), (1, None));
        });
    });
}

#[test]
fn calls_that_neither_write_nor_remove_the_key_leave_its_load_alone() {
    each_policy(|rig| {
        let cache = rig.cache(2);
        let leader = loading(&cache, 1);
        fill(&cache, "bcd");
        cache.remove(&'d');
        cache.pop_lru();
        cache.compute('a', |_| Compute::Keep);
        let _ = (cache.get(&'a'), cache.touch(&'a'), cache.purge_expired());
        cache.resize(1);
        assert_eq!((leader.finish(), cache.get(&'a')), (1, Some(1)));
    });
}

#[test]
fn a_duplicate_has_no_part_in_the_originals_loads() {
    each_policy(|rig| {
        let cache = rig.cache(5);
        let leader = loading(&cache, 1);
        let copy = cache.duplicate();
        assert_eq!(copy.get_or_insert_with(&'a', || 2), 2);
        assert_eq!((leader.finish(), cache.get(&'a')), (1, Some(1)));
    });
}
