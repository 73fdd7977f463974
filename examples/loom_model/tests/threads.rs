//! With the `loom` feature alone, or `--cfg loom` alone, the cache runs on ordinary threads.
//! loom's locks would panic here, outside a model.

#![cfg(not(all(loom, feature = "loom")))]

use loom_model::Visits;

#[test]
fn cache_works_outside_a_model() {
    let visits = Visits::default();
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| (0..1_000).for_each(|_| visits.count_atomically("/")));
        }
    });
    assert_eq!(visits.of("/"), 4_000);
}
