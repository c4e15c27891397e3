use super::Matrix;

/// The matrices of a finished solve, kept so that the next one need not allocate its own.
#[derive(Debug, Default)]
pub struct Workspace {
    spare: Vec<Vec<f64>>,
}

impl Workspace {
    pub(crate) fn zeros(&mut self, rows: usize, columns: usize) -> Matrix {
        let length = rows * columns;
        let storage = match self.spare.iter().position(|spare| spare.len() == length) {
            Some(index) => {
                let mut storage = self.spare.swap_remove(index);
                storage.fill(0.0);
                storage
            }
            None => vec![0.0; length],
        };
        Matrix::from_vec(rows, columns, storage)
    }

    pub(crate) fn keep(&mut self, matrix: Matrix) {
        self.spare.push(matrix.data.into());
    }
}
