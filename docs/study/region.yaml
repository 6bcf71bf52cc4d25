network: {file: region.xlsx, links: duplex}
demands: {file: region.xlsx}
