//! A matrix in a checkpoint. nalgebra's own reader multiplies the dimensions unchecked.

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::matrix::Matrix;

pub(crate) fn serialize<S: Serializer>(matrix: &Matrix, serializer: S) -> Result<S::Ok, S::Error> {
    (matrix.nrows(), matrix.ncols(), matrix.as_slice()).serialize(serializer)
}

pub(crate) fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Matrix, D::Error> {
    let (rows, columns, elements) = <(u32, u32, Vec<f64>)>::deserialize(deserializer)?;
    if u64::from(rows) * u64::from(columns) != elements.len() as u64 {
        return Err(D::Error::custom("a matrix has the wrong number of elements"));
    }
    Ok(Matrix::from_vec(rows as usize, columns as usize, elements))
}
