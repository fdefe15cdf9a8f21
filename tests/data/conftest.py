import itertools

import openpyxl
import pytest


@pytest.fixture(scope="session")
def save(tmp_path_factory):
    """``save(content, name)`` writes text, bytes or ``{sheet: rows}`` to a file in a new folder."""
    root = tmp_path_factory.mktemp("files")
    count = itertools.count()

    def write(content, name="table.csv"):
        path = root / str(next(count)) / name
        path.parent.mkdir(parents=True)
        if isinstance(content, dict):
            path = path.with_suffix(".xlsx")
            workbook = openpyxl.Workbook()
            workbook.remove(workbook.active)
            for title, rows in content.items():
                sheet = workbook.create_sheet(title)
                for row in rows:
                    sheet.append(row)
            workbook.save(path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture(scope="session")
def layouts(hmd_dir):
    """The folder of real files in other layouts."""
    folder = hmd_dir.parent / "layouts"
    if not folder.is_dir():
        pytest.skip("needs a folder 'layouts' beside GLMMORT_HMD_DIR")
    return folder
