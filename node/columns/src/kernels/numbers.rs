//! Kernels over plain numbers. The closure that each takes is compiled into its loop, for every instruction set.

use multiversion::multiversion;

use super::mapped;

#[multiversion(targets("x86_64+avx512f+avx512bw+avx512dq+avx512vl+bmi1+popcnt", "x86_64+avx2+bmi1+popcnt"))]
pub fn map<A: Copy, O, F: Fn(A) -> O>(inputs: &[A], output: F) -> Vec<O> {
    mapped(inputs.iter(), |&input| output(input))
}

#[multiversion(targets("x86_64+avx512f+avx512bw+avx512dq+avx512vl+bmi1+popcnt", "x86_64+avx2+bmi1+popcnt"))]
pub fn zip<A: Copy, B: Copy, O, F: Fn(A, B) -> O>(left: &[A], right: &[B], output: F) -> Vec<O> {
    mapped(left.iter().zip(right), |(&left, &right)| output(left, right))
}

/// Like [`zip`], with the results in place of `left`.
#[multiversion(targets("x86_64+avx512f+avx512bw+avx512dq+avx512vl+bmi1+popcnt", "x86_64+avx2+bmi1+popcnt"))]
pub fn update<A: Copy, B: Copy, F: Fn(A, B) -> A>(left: &mut [A], right: &[B], output: F) {
    for (left, &right) in left.iter_mut().zip(right) {
        *left = output(*left, right);
    }
}

/// Whether some input is a hit. It reads all of them, which lets the loop be vectorised.
#[multiversion(targets("x86_64+avx512f+avx512bw+avx512dq+avx512vl+bmi1+popcnt", "x86_64+avx2+bmi1+popcnt"))]
pub fn any<A: Copy, F: Fn(A) -> bool>(inputs: &[A], is_hit: F) -> bool {
    let mut found = 0_u64;
    for &input in inputs {
        found |= u64::from(is_hit(input));
    }
    found != 0
}

/// A sum of floats that keeps what rounding took from it, so that it does not drift however many are added.
#[derive(Clone, Copy, Debug, Default, serde::Serialize, serde::Deserialize)]
pub struct CompensatedSum {
    sum: f64,
    error: f64,
}

impl CompensatedSum {
    /// Knuth's two-sum, which needs no branch.
    #[inline(always)]
    pub fn add(&mut self, float: f64) {
        let sum = self.sum + float;
        let added = sum - self.sum;
        self.error += (self.sum - (sum - added)) + (float - added);
        self.sum = sum;
    }

    pub fn merge(&mut self, other: Self) {
        other.parts().into_iter().for_each(|part| self.add(part));
    }

    /// Two floats that add up to it more exactly than one could.
    pub fn parts(self) -> [f64; 2] {
        [self.sum, if self.sum.is_finite() { self.error } else { 0.0 }]
    }

    pub fn value(self) -> f64 {
        let [sum, error] = self.parts();
        sum + error
    }
}

#[multiversion(targets("x86_64+avx512f+avx512bw+avx512dq+avx512vl+bmi1+popcnt", "x86_64+avx2+bmi1+popcnt"))]
pub fn sum_floats(floats: &[f64]) -> CompensatedSum {
    const LANES: usize = 16;
    let (rounds, rest) = floats.as_chunks::<LANES>();
    let (mut sums, mut errors) = ([0.0; LANES], [0.0; LANES]);
    for round in rounds {
        for lane in 0..LANES {
            let mut cell = CompensatedSum { sum: sums[lane], error: errors[lane] };
            cell.add(round[lane]);
            (sums[lane], errors[lane]) = (cell.sum, cell.error);
        }
    }
    let mut total = CompensatedSum::default();
    sums.into_iter().zip(errors).for_each(|(sum, error)| total.merge(CompensatedSum { sum, error }));
    rest.iter().for_each(|&float| total.add(float));
    total
}
