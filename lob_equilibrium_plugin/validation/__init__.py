"""Which outputs hold on later data?"""
