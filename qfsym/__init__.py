from qfsym.errors import AccuracyWarning
from qfsym.quadform import QuadForm
