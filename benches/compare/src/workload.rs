//! Key sequences, drawn before the clock starts.

/// Spreads consecutive numbers over all 64 bits, one to one.
pub fn scramble(number: u64) -> u64 {
    let mixed = (number ^ (number >> 31)).wrapping_mul(0xD6E8_FEB8_6659_FD93);
    (mixed ^ (mixed >> 32)).wrapping_mul(0xD6E8_FEB8_6659_FD93)
}

/// A Zipf distribution with exponent 0.99 over the ranks `0..keys`.
pub struct Zipf {
    cumulative: Vec<f64>,
}

impl Zipf {
    pub fn new(keys: usize) -> Self {
        let mut sum = 0.0;
        let add = |rank: usize| {
            sum += (rank as f64).powf(-0.99);
            sum
        };
        Self {
            cumulative: (1..=keys).map(add).collect(),
        }
    }

    /// Scrambled keys.
    pub fn draw(&self, count: usize, seed: u64) -> Vec<u64> {
        let mut random = fastrand::Rng::with_seed(seed);
        let total = self.cumulative[self.cumulative.len() - 1];
        let mut draw = || {
            let point = random.f64() * total;
            scramble(self.cumulative.partition_point(|&sum| sum < point) as u64)
        };
        (0..count).map(|_| draw()).collect()
    }
}

/// Scrambled keys that no other `stream` has.
pub fn distinct(count: usize, stream: u64) -> Vec<u64> {
    (0..count as u64)
        .map(|n| scramble(((stream + 1) << 40) + n))
        .collect()
}
