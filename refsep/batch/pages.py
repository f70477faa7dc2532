"""The results of a document's pages, each of which has its own run, bound into one file for each part."""

from typing import Any

from refsep.batch.results import Names, Records, Results
from refsep.files import images
from refsep.files.documents import Document, Page
from refsep.files.picture import Picture, Target
from refsep.pipeline import plane_report
from refsep.pipeline.run import Run


class Binding:
    def __init__(self, names: Names, source: str, pages: int) -> None:
        """`source` is the input's format."""
        self.names, self.pages, self.documents = names, pages, dict[str, Document]()
        self.as_pdf = source == "pdf" and not (names.request.format or names.request.float)

    def results(self, run: Run, picture: Picture, names: Names) -> Results:
        """Of one page. Any maps are files of their own, under its `names`."""
        own = images.named_format(picture.path) == "tif"
        suffix = ".pdf" if self.as_pdf else images.suffix(picture.path) if own else ".tif"

        def opening(role: str, target: Target, fills: tuple[float, ...]) -> Page:
            if role not in self.documents:
                self.documents[role] = Document(self.names.path(role, suffix), target, self.pages)
            return Page(target, fills, self.documents[role])

        return Results(run, picture, names, opening, "png" if self.as_pdf else "tif")

    def finish(self, of_pages: Records) -> Records:
        """A document's record has each page's, and its own shape and type are the first one's."""
        records = [record for record in of_pages if record["role"] not in self.documents]
        for role, document in reversed(self.documents.items()):
            own = [record for record in of_pages if record["role"] == role]
            pages = [{key: value for key, value in record.items() if key != "role"} for record in own]
            records.insert(0, own[0] | document.finish() | {"pages": pages})
        return records

    def publish(self) -> None:
        for document in self.documents.values():
            document.publish()

    def discard(self) -> None:
        for document in self.documents.values():
            document.discard()


def joined(sections: list[dict[str, Any]]) -> dict[str, Any]:
    """A document's log is its first page's, with every page's under `datasets` and among the `planes`."""
    planes = [own | {"plane": k} for k, each in enumerate(sections) for own in each["findings"].get("planes", ())[:1]]
    findings = dict(sections[0]["findings"])
    for name in ("expected_gain", "brightness_change") if planes else ():
        findings |= {name: round(sum(own[name] for own in planes) / len(planes), 5), "planes": planes}
    first = {key: value for key, value in sections[0].items() if key not in ("dataset", "warnings")}
    return first | {"findings": findings, "tiles": sum(each["tiles"] for each in sections), "datasets": sections}


def warnings(sections: list[dict[str, Any]]) -> list[str]:
    """Each is given once, with the pages that it holds for."""
    said: dict[str, list[int]] = {}
    for each in sections:
        for warning in each["warnings"]:
            said.setdefault(warning, []).append(int(each["dataset"].removeprefix("page ")))
    return [f"{plane_report.named(numbers, 'page')}: {warning}" for warning, numbers in said.items()]
