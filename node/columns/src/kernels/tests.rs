//! Holds every kernel to a plain twin, at each width and at lengths around the vector sizes.

use fastrand::Rng;

use super::*;
use crate::Code;

fn codes<C: Code>(rng: &mut Rng, len: usize) -> Vec<C> {
    let pick = |rng: &mut Rng| match rng.u8(..4) {
        0 => 0,
        1 => C::MAX - rng.u64(..3),
        2 => rng.u64(..8),
        _ => rng.u64(..=C::MAX),
    };
    (0..len).map(|_| C::narrow(pick(rng))).collect()
}

fn check_flat<C: Code>(rng: &mut Rng, len: usize) {
    let codes = codes::<C>(rng, len);
    let wide: Vec<u64> = codes.iter().map(|code| code.wide()).collect();
    let values = || wide.iter().copied().filter(|&code| code != 0);
    assert_eq!(count_values(&codes), values().count());
    assert_eq!(sum(&codes), values().map(u128::from).sum());
    assert_eq!(min(&codes), values().min().unwrap_or(0));
    assert_eq!(max(&codes), values().max().unwrap_or(0));
    assert_eq!(convert::<C, u64>(&codes), wide);

    let mut rebuilt = vec![C::NULL; len];
    for plane in 0..size_of::<C>() as u32 {
        set_plane(&mut rebuilt, plane, &wide.iter().map(|code| (code >> (8 * plane)) as u8).collect::<Vec<_>>());
    }
    assert_eq!(rebuilt, codes);

    let (low, high) = (rng.u64(..8), rng.u64(..) >> rng.u32(..64));
    let mask = in_range(&codes, low, high);
    assert_eq!(mask, wide.iter().map(|code| (low..=high).contains(code)).collect::<Vec<_>>());
    let hits: Vec<u32> = (0..len as u32).filter(|&at| mask[at as usize]).collect();
    assert_eq!(count(&mask), hits.len());
    assert_eq!(positions(&mask), hits);
    assert_eq!(keep(&codes, &mask), (0..len).map(|at| if mask[at] { codes[at] } else { C::NULL }).collect::<Vec<_>>());

    let (step, start, bits) = (rng.u64(1..4), rng.u64(..9).wrapping_sub(4), [rng.u64(..), rng.u64(..)]);
    let is_set = |bit: u64| bits.get((bit / 64) as usize).is_some_and(|word| word >> (bit % 64) & 1 == 1);
    let plain = wide.iter().map(|&code| code != 0 && is_set(code.wrapping_mul(step).wrapping_add(start)));
    assert_eq!(in_bitmap(&codes, step, start, &bits), plain.collect::<Vec<_>>());

    let (mut updated, plain) =
        (wide.clone(), Vec::from_iter(wide.iter().zip(&mask).map(|(code, &hit)| code ^ u64::from(hit))));
    update(&mut updated, &mask, |code, hit| code ^ u64::from(hit));
    assert_eq!([updated, zip(&wide, &mask, |code, hit| code ^ u64::from(hit))], [plain.clone(), plain]);
    assert_eq!(map(&codes, C::wide), wide);
    assert_eq!(any(&wide, |code| code == 5), wide.contains(&5));

    for cells in [3, 3000] {
        let slots: Vec<u32> = (0..len).map(|_| rng.u32(..3)).collect();
        let (mut least, mut most) = (vec![0; cells], vec![0; cells]);
        min_by_slot(&mut least, &slots, &codes);
        max_by_slot(&mut most, &slots, &codes);
        let own = || wide.iter().zip(&slots).filter(|&(&code, &slot)| code != 0 && slot == 1).map(|(&code, _)| code);
        assert_eq!((least[1], most[1]), (own().min().unwrap_or(0), own().max().unwrap_or(0)));
    }

    let other: Vec<bool> = (0..len).map(|_| rng.bool()).collect();
    let (mut both, mut either) = (mask.clone(), mask.clone());
    and(&mut both, &other);
    or(&mut either, &other);
    assert!((0..len).all(|at| both[at] == (mask[at] && other[at]) && either[at] == (mask[at] || other[at])));
}

#[test]
fn flat_kernels_equal_their_plain_twins() {
    let mut rng = Rng::with_seed(1);
    for len in (0..140).chain([1000, 70_001]) {
        check_flat::<u8>(&mut rng, len);
        check_flat::<u16>(&mut rng, len);
        check_flat::<u32>(&mut rng, len);
        check_flat::<u64>(&mut rng, len);
    }
}

#[test]
fn list_kernels_equal_their_plain_twins() {
    let mut rng = Rng::with_seed(2);
    for rows in 0..80 {
        let lists: Vec<Vec<u8>> =
            (0..rows).map(|_| (0..rng.usize(..4) << (rows % 3)).map(|_| rng.u8(..4)).collect()).collect();
        let mut offsets: Vec<u32> = [0].into_iter().chain(lists.iter().map(|list| list.len() as u32)).collect();
        accumulate(&mut offsets);
        let flat = lists.concat();
        let values = |list: &Vec<u8>| list.iter().copied().filter(|&code| code != 0).collect::<Vec<_>>();

        let plain = lists.iter().enumerate().flat_map(|(row, list)| vec![row as u32; list.len()]);
        assert_eq!(owners(&offsets), plain.collect::<Vec<_>>());
        let plain = lists.iter().map(|list| values(list).len() as u32);
        assert_eq!(count_by_row(&offsets, &in_range(&flat, 1, 9)), plain.collect::<Vec<_>>());
        let plain = lists.iter().map(|list| values(list).into_iter().min().unwrap_or(0));
        assert_eq!(reduce_by_row(&offsets, &flat, u64::min), plain.collect::<Vec<_>>());
        let (ends, sorted) = sort_sets(&offsets, &flat);
        for (row, list) in lists.iter().enumerate() {
            let plain: std::collections::BTreeSet<u8> = values(list).into_iter().collect();
            assert_eq!(sorted[ends[row] as usize..ends[row + 1] as usize], Vec::from_iter(plain));
        }
    }
}

#[test]
fn slot_kernels_equal_their_plain_twins() {
    let mut rng = Rng::with_seed(8);
    for len in 0..200 {
        let (codes, slots) = (codes::<u16>(&mut rng, len), (0..len).map(|_| rng.u32(..5)).collect::<Vec<_>>());
        let (mut counts, mut least, mut most) = ([0; 5], [0; 5], [0; 5]);
        count_by_slot(&mut counts, &slots);
        min_by_slot(&mut least, &slots, &codes);
        max_by_slot(&mut most, &slots, &codes);
        for slot in 0..5 {
            let own: Vec<u64> = (0..len).filter(|&at| slots[at] as usize == slot).map(|at| codes[at].into()).collect();
            let values = || own.iter().copied().filter(|&code| code != 0);
            assert_eq!(counts[slot], own.len() as u64);
            assert_eq!([least[slot], most[slot]], [values().min().unwrap_or(0), values().max().unwrap_or(0)]);
        }
        let mut numbers: Vec<u32> = scale(&slots, 1 << 17, 1);
        add_scaled(&mut numbers, &codes, 2);
        assert!((0..len).all(|at| numbers[at] == (slots[at] << 17) + 2 * u32::from(codes[at]) + 1));
    }
}

/// The greatest codes make the words hold all rows, overflow every few blocks, and go unused.
#[test]
fn sums_by_slot_equal_their_plain_twin() {
    let mut rng = Rng::with_seed(9);
    for (max, slots) in [1, 0xFFFF, 1 << 26, u32::MAX].into_iter().flat_map(|max| [(max, 4), (max, 40_000)]) {
        let (mut sums, mut counts) = (SlotSums::new(max.into()), SlotSums::new(0));
        let mut plain = SlotTotals { codes: vec![0; slots], rows: vec![0; slots], nulls: vec![0; slots] };
        for len in (0..40).chain([8191; 12]) {
            let (first, used) = (rng.usize(..2), if rng.bool() { 1 } else { slots as u16 - 1 });
            let numbers: Vec<u16> = (0..len).map(|_| rng.u16(..used)).collect();
            let codes: Vec<u32> = (0..len).map(|_| [0, max, max, rng.u32(..=max)][rng.usize(..4)]).collect();
            [&mut sums, &mut counts].into_iter().for_each(|sums| sums.grow(slots));
            sums.add(first, &numbers, &codes);
            counts.count(first, &numbers);
            for (&number, &code) in numbers.iter().zip(&codes) {
                let slot = first + usize::from(number);
                plain.codes[slot] += u64::from(code);
                plain.rows[slot] += 1;
                plain.nulls[slot] += u64::from(code == 0);
            }
        }
        assert!(counts.totals().rows == plain.rows && *sums.totals() == plain, "{max} in {slots} slots");
    }
}

#[test]
fn division_by_multiplying_is_exact() {
    let mut rng = Rng::with_seed(3);
    for _ in 0..2000 {
        let divisor = (rng.u64(1..1 << 31) >> rng.u32(..31)).max(1);
        let shift = rng.u64(..divisor);
        let max = (1 << 31) - 1 - shift;
        let edge = (max / divisor * divisor).saturating_sub(shift);
        let codes = [0, 1, max, edge, (edge + 1).min(max), rng.u64(1..=max)];
        let plain = codes.map(|code| if code == 0 { 0 } else { ((code - 1 + shift) / divisor + 1) as u32 });
        assert_eq!(divide(&codes, Quotient::new(max, shift, divisor).unwrap()), plain, "by {divisor}");
    }
}

#[test]
fn a_sum_of_floats_is_the_nearest_to_the_exact_sum() {
    let mut rng = Rng::with_seed(6);
    for len in (0..70).chain([5000]) {
        let integers: Vec<i128> = (0..len).map(|_| rng.i128(-1 << 20..1 << 20) << rng.u32(..60)).collect();
        let floats: Vec<f64> = integers.iter().map(|&integer| integer as f64).collect();
        assert_eq!(sum_floats(&floats).value(), integers.iter().sum::<i128>() as f64);
    }
    assert_eq!(sum_floats(&[f64::INFINITY; 20]).value(), f64::INFINITY);
}
