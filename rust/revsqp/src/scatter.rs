/// Element `j` of the vector numbered `draw`: of size 0.5 to 1, with no pattern that a problem
/// could share. It is a hash (SplitMix64's), so solves repeat exactly and no state is kept.
pub(crate) fn scatter(draw: usize, j: usize) -> f64 {
    let mut z =
        (((draw as u64) << 32) ^ j as u64).wrapping_add(1).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    z = (z ^ (z >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    z = (z ^ (z >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
    z ^= z >> 31;
    let size = 0.5 + (z >> 11) as f64 / (1u64 << 54) as f64;
    if z & 1 == 0 { size } else { -size }
}
