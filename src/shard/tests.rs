//! What a shard does between calls, which the cache's users cannot see in one.

use super::{Charge, Fingerprint, Shard, Slot, Stamp, Terms};

fn fingerprint(key: Stamp) -> Fingerprint {
    Fingerprint::from_word((key as u32).wrapping_mul(0x9E37_79B9))
}

/// Each key is also its entry's stamp.
fn filled(len: Stamp) -> Shard<Stamp, ()> {
    let mut shard = Shard::new();
    for key in 1..=len {
        if shard.is_full() {
            shard.grow(0);
        }
        shard.push(fingerprint(key), key, (), key);
    }
    shard
}

fn slot(shard: &Shard<Stamp, ()>, key: Stamp) -> Slot {
    shard.find(fingerprint(key), &key).unwrap()
}

fn order(shard: &Shard<Stamp, ()>) -> Vec<Stamp> {
    shard.by_recency().map(|slot| *shard.pair(slot).0).collect()
}

#[test]
fn deferred_hits_outlast_a_removal_and_growth() {
    let mut shard = filled(6);
    for key in [3, 1, 2] {
        assert!(!shard.defer(slot(&shard, key), true));
    }
    assert!(!shard.may_be_deferred(slot(&shard, 4)));
    shard.remove(slot(&shard, 1));
    shard.set_capacity(100);
    shard.apply_deferred(|newest| newest + 1);
    assert_eq!(order(&shard), [4, 5, 6, 3, 2]);
}

#[test]
fn shard_that_is_only_read_stops_relinking_until_it_is_sorted() {
    let mut shard = filled(100);
    for stamp in 101..=1_000 {
        assert!(stamp > 400 || shard.is_sorted());
        shard.renew(slot(&shard, 100 - (stamp - 1) % 100), stamp);
    }
    assert!(!shard.is_sorted());
    shard.sort();
    assert!(order(&shard).into_iter().eq((1..=100).rev()));
}

#[test]
fn guess_finds_most_keys_and_never_a_wrong_one() {
    let shard = filled(1_000);
    let guess = |key| shard.guess(fingerprint(key), &key);
    let right = (1..=1_000).filter(|&key| guess(key) == Some(slot(&shard, key)));
    assert!(right.count() > 900);
    assert!((1_001..3_000).all(|key| guess(key).is_none()));
}

#[test]
fn entries_in_debt_are_charged_what_was_paid() {
    let mut shard = filled(3);
    for (key, paid) in [(1, Charge::NONE), (2, Charge::one(2))] {
        let (slot, weight) = (slot(&shard, key), 5);
        shard.set_terms(
            slot,
            &Terms {
                weight,
                ..Terms::PLAIN
            },
        );
        shard.start_debt(slot, paid);
    }
    assert_eq!(shard.total_charge(), Charge::one(2) + Charge::one(1));
}

#[test]
fn growth_is_by_half_then_lands_on_the_expected_size_then_by_an_eighth() {
    let grown = |expected| {
        let mut shard = filled(1_100);
        shard.grow(expected);
        shard.index.capacity()
    };
    // Rounded up to whole buckets.
    assert_eq!(
        [10_000, 2_200, 1_101, 1_100].map(grown),
        [1_661, 2_200, 1_177, 1_243]
    );
}

#[test]
fn emptied_shard_goes_on_from_its_newest_stamp() {
    let mut shard = filled(3);
    assert_eq!(shard.take().len(), 3);
    assert_eq!((shard.len(), shard.newest_stamp()), (0, 3));
}

#[test]
fn high_halves_of_the_stamps_are_kept_only_while_an_entry_needs_them() {
    let mut shard = filled(2);
    let mut has_eras_after = |keys: &[Stamp], stamp| {
        for &key in keys {
            shard.touch(slot(&shard, key), stamp);
        }
        shard.extras.as_ref().is_some_and(|e| e.eras.is_some())
    };
    assert!(has_eras_after(&[1], 1 << 40));
    assert!(has_eras_after(&[1, 2], (1 << 41) - 1));
    assert!(!has_eras_after(&[1], 1 << 41));
}

#[test]
fn one_eviction_sends_only_a_few_entries_round_again() {
    let mut shard = filled(1_000);
    for key in 1..=1_000 {
        shard.note_use(slot(&shard, key));
    }
    let victim = shard.choose_victim(None, |newest| newest + 1);
    assert_eq!(victim, Some(slot(&shard, 65)));
}
