use super::matrix::Matrix;
use super::null_space::NullSpace;

/// One solve has no more matrices than this.
const MOST: usize = 10;

/// The matrices of a finished solve, kept so that the next one need not allocate its own.
#[derive(Debug, Default)]
pub struct Workspace {
    /// Each with whether it is all zeros.
    spare: Vec<(Vec<f64>, bool)>,
    /// What a condensed QP worked in.
    pub(crate) null_space: Option<Box<NullSpace>>,
}

impl Workspace {
    pub(crate) fn zeros(&mut self, rows: usize, columns: usize) -> Matrix {
        let length = rows * columns;
        let storage = match self.spare.iter().position(|(spare, _)| spare.len() == length) {
            Some(index) => {
                let (mut storage, is_zero) = self.spare.swap_remove(index);
                if !is_zero {
                    storage.fill(0.0);
                }
                storage
            }
            None => vec![0.0; length],
        };
        Matrix::from_vec(rows, columns, storage)
    }

    pub(crate) fn keep(&mut self, matrix: Matrix) {
        self.store(matrix, false);
    }

    pub(crate) fn keep_zeros(&mut self, matrix: Matrix) {
        self.store(matrix, true);
    }

    /// A solve may give back what it never took, so the oldest make room.
    fn store(&mut self, matrix: Matrix, is_zero: bool) {
        if self.spare.len() == MOST {
            self.spare.remove(0);
        }
        self.spare.push((matrix.data.into(), is_zero));
    }
}
